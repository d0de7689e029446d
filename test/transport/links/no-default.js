export const link = () => ({});
