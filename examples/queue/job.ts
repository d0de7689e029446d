import { t } from 'weft-dds';

export const Page = t.struct('print::Page', { number: t.uint32 });
