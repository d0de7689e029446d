// How the publisher and the subscribers are tied to the demo's own process.
import type { Participant } from 'weft-dds';

/** Closes the participant and exits on Ctrl-C, or when the demo lets go or dies. */
export function endWithDemo(participant: Participant): void {
  const end = (): void => {
    // Closing fails the calls in progress, which is no news by then.
    process.on('uncaughtException', () => {});
    void participant.close({ timeout: 0 }).finally(() => process.exit(0));
  };
  process.on('disconnect', end).on('SIGINT', end);
  if (!process.connected) end();
}

export function tell(message: object): void {
  process.send?.(message, () => {});
}
