// What a package that shares its types exports. Its declaration file may name nothing but Weft's public API.
import { t, type Infer, type Participant, type Writer } from 'weft-dds';

export const Id = t.alias('Id', t.uint32);
export const Samples = t.alias('Samples', t.sequence(t.float32));
export const Grid = t.array(t.int8, 2, 3);
export const Shape = t.union('Shape', t.int32, { radius: t.case(t.float64, 1), corners: t.default(Samples) });
export const header = { id: t.member(t.key(Id), { id: 4 }), note: t.optional(t.string()) };
export const Scan = t.struct('Scan', { ...header, shape: Shape, samples: Samples });

export async function openWriter(
  participant: Participant,
  signal?: AbortSignal,
): Promise<Writer<Infer<typeof Scan>>> {
  const writer = await participant.createWriter(participant.createTopic('scans', Scan));
  await writer.waitForReaders(1, { signal });
  return writer;
}
