// The same types with @foxglove/cdr, as straight code with no schema to walk. It is told each size in advance,
// and its number arrays may view the input; Weft measures the sample itself, and copies.
import { CdrReader, CdrWriter } from '@foxglove/cdr';
import type { Imu, Status } from './codec-types.js';

type Vector = Imu['angularVelocity'];

const writeVector = (out: CdrWriter, { x, y, z }: Vector): CdrWriter => out.float64(x).float64(y).float64(z);
const readVector = (input: CdrReader): Vector => ({
  x: input.float64(),
  y: input.float64(),
  z: input.float64(),
});

export const imu = {
  encode(sample: Imu, size: number): Uint8Array {
    const out = new CdrWriter({ size });
    const { header, orientation } = sample;
    out.int32(header.sec).uint32(header.nanosec).string(header.frameId);
    out.float64(orientation.x).float64(orientation.y).float64(orientation.z).float64(orientation.w);
    out.float64Array(sample.orientationCovariance);
    writeVector(out, sample.angularVelocity).float64Array(sample.angularVelocityCovariance);
    writeVector(out, sample.linearAcceleration).float64Array(sample.linearAccelerationCovariance);
    return out.data;
  },
  decode(bytes: Uint8Array): Imu {
    const input = new CdrReader(bytes);
    return {
      header: { sec: input.int32(), nanosec: input.uint32(), frameId: input.string() },
      orientation: { x: input.float64(), y: input.float64(), z: input.float64(), w: input.float64() },
      orientationCovariance: input.float64Array(9),
      angularVelocity: readVector(input),
      angularVelocityCovariance: input.float64Array(9),
      linearAcceleration: readVector(input),
      linearAccelerationCovariance: input.float64Array(9),
    };
  },
};

export const strings = {
  encode(sample: Status, size: number): Uint8Array {
    const out = new CdrWriter({ size });
    out.uint8(sample.level).string(sample.name).string(sample.message).string(sample.hardwareId);
    out.sequenceLength(sample.values.length);
    for (const { key, value } of sample.values) out.string(key).string(value);
    return out.data;
  },
  decode(bytes: Uint8Array): Status {
    const input = new CdrReader(bytes);
    const sample: Status = {
      level: input.uint8(),
      name: input.string(),
      message: input.string(),
      hardwareId: input.string(),
      values: [],
    };
    for (let left = input.sequenceLength(); left > 0; left--)
      sample.values.push({ key: input.string(), value: input.string() });
    return sample;
  },
};
