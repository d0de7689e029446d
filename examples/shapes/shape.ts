// The type of the shapes demo, which every DDS vendor ships, and the lines that the OMG test suite reads.
import { t, type Infer, type InferInput, type Topic } from 'weft-dds';

export const ShapeType = t.struct('ShapeType', {
  color: t.key(t.string(128)),
  x: t.int32,
  y: t.int32,
  shapesize: t.int32,
  // Not `t.bytes()`, which is a sequence of octets: some vendors hold that to be another type.
  additional_payload_size: t.sequence(t.uint8),
});
export type Shape = Infer<typeof ShapeType>;
export type ShapeTopic = Topic<Shape, InferInput<typeof ShapeType>, Pick<Shape, 'color'>>;

/** `name`, `name1`, `name2` and so on. */
export function numbered(name: string, count: number): string[] {
  return Array.from({ length: count }, (_, index) => `${name}${index || ''}`);
}

export function instanceLine(topic: string, color: string, rest: string): string {
  return `${topic.padEnd(10)} ${color.padEnd(10)} ${rest}`;
}

export function sampleLine(topic: string, shape: Shape): string {
  const position = [shape.x, shape.y].map((value) => String(value).padStart(3, '0')).join(' ');
  const lastByte = shape.additional_payload_size.at(-1);
  const payload = lastByte === undefined ? '' : ` {${lastByte}}`;
  return instanceLine(topic, shape.color, `${position} [${shape.shapesize}]${payload}`);
}
