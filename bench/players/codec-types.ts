// The two types of the codec cases, shaped like ROS 2's sensor_msgs/Imu and diagnostic_msgs/DiagnosticStatus.
import { t, type Infer } from 'weft-dds';

const final = { extensibility: 'final' } as const;
const Header = t.struct('Header', { sec: t.int32, nanosec: t.uint32, frameId: t.string() }, final);
const Vector = t.struct('Vector', { x: t.float64, y: t.float64, z: t.float64 }, final);
const Quaternion = t.struct('Quaternion', { x: t.float64, y: t.float64, z: t.float64, w: t.float64 }, final);
const Covariance = t.array(t.float64, 9);

export const Imu = t.struct(
  'Imu',
  {
    header: Header,
    orientation: Quaternion,
    orientationCovariance: Covariance,
    angularVelocity: Vector,
    angularVelocityCovariance: Covariance,
    linearAcceleration: Vector,
    linearAccelerationCovariance: Covariance,
  },
  final,
);
export type Imu = Infer<typeof Imu>;

export const Status = t.struct(
  'Status',
  {
    level: t.uint8,
    name: t.string(),
    message: t.string(),
    hardwareId: t.string(),
    values: t.sequence(t.struct('KeyValue', { key: t.string(), value: t.string() }, final)),
  },
  final,
);
export type Status = Infer<typeof Status>;

export function imuSample(n: number): Imu {
  const covariance = (scale: number) =>
    Float64Array.from({ length: 9 }, (_, index) => scale / (n + index + 1));
  return {
    header: { sec: 1_700_000_000 + n, nanosec: n * 1_000_003, frameId: `imu_link_${n}` },
    orientation: { x: 0.01 * n + 0.1, y: -0.25, z: 0.125, w: 0.96 },
    orientationCovariance: covariance(0.1),
    angularVelocity: { x: 0.002, y: -0.03 * n - 0.1, z: 0.4 },
    angularVelocityCovariance: covariance(0.2),
    linearAcceleration: { x: 0.05, y: 0.06, z: 9.81 + n / 100 },
    linearAccelerationCovariance: covariance(0.3),
  };
}

/** ASCII only, because @foxglove/cdr cuts other strings short when it writes them. */
export function statusSample(n: number): Status {
  const keys = [
    'Temperature',
    'Bus voltage',
    'Firmware version',
    'Mode',
    'Last fault',
    'Port',
    'Uptime',
    'Load',
  ];
  const values = [
    `${40 + n}.5 C`,
    `${47 + n / 4} V`,
    `2.14.${n}-release+build.7731`,
    'velocity',
    `over-current on phase B, cleared after ${n} retries`,
    `/dev/serial/by-id/usb-drive-${n}`,
    `${n * 977} s`,
    `${n}%`,
  ];
  return {
    level: n % 3,
    name: `base/drive_${n}: motor controller`,
    message: `The controller of drive ${n} runs within its limits, and has answered every request since it started.`,
    hardwareId: `mc-4410-${1000 + n}`,
    values: keys.map((key, index) => ({ key, value: values[index] })),
  };
}
