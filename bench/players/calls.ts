// What the clients of all contestants do with their `call`, and the sizes that their queues share.
import { PacedLaps } from './paced-laps.js';
import { baggageOf, checkSample, Laps, Tally, type KeyedSeq, type Part } from './player.js';

export interface CallPart extends Part {
  inFlight: number;
  /** Of the contestant's TCP server. */
  port: number;
}

type Call = (request: KeyedSeq) => Promise<KeyedSeq>;

/** The jobs that a worker may have at once, and those that may be pending. */
export const JOBS_AT_ONCE = 256;
export const JOBS_PENDING = 10_000;

/** Calls at the part's rate, or else as fast as the calls in flight allow. Each reply is checked. */
export async function makeCalls(part: Part, call: Call): Promise<void> {
  const { size, inFlight } = part as CallPart;
  const baggage = baggageOf(size);
  // The warm-up starts once the other side answers.
  await call({ seq: 0, keyval: 0, baggage });
  if (part.rate) {
    const laps: PacedLaps = new PacedLaps(part, async (seq) => {
      checkSample(await call({ seq, keyval: 0, baggage }), seq, size);
      laps.replied();
    });
  } else if (inFlight === 1) {
    const laps = new Laps(part);
    let seq = 0;
    do checkSample(await call({ seq, keyval: 0, baggage }), seq++, size);
    while (laps.next());
  } else {
    const tally = new Tally(part);
    let next = 0;
    const loop = async (): Promise<void> => {
      for (let seq = next++; ; seq = next++) tally.add(await call({ seq, keyval: 0, baggage }), seq);
    };
    await Promise.all(Array.from({ length: inFlight }, loop));
  }
}
