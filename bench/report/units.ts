import type { Metric } from '../harness/model.js';

type Scale = [factor: number, unit: string][];

const TIME: Scale = [
  [1, ' s'],
  [1e-3, ' ms'],
  [1e-6, ' µs'],
  [1e-9, ' ns'],
];
const BYTES: Scale = [
  [1e9, ' GB'],
  [1e6, ' MB'],
  [1e3, ' kB'],
  [1, ' B'],
];
const PERCENT: Scale = [[0.01, '%']];

const SCALES: Record<Metric, Scale> = {
  rate: [
    [1e6, ' M/s'],
    [1e3, ' k/s'],
    [1, ' /s'],
  ],
  cpuPerSample: TIME,
  p50: TIME,
  firstP50: TIME,
  p99: TIME,
  p999: TIME,
  elapsed: TIME,
  peakMemory: BYTES,
  memory: BYTES,
  wireBytes: BYTES,
  coreShare: PERCENT,
  memoryGrowth: PERCENT,
  oldMemoryGrowth: PERCENT,
};

export const threeDigits = (value: number): string => String(Number(value.toPrecision(3)));

export function show(metric: Metric, value: number | undefined): string {
  if (value === undefined || !Number.isFinite(value)) return '-';
  const scale = SCALES[metric];
  const [factor, unit] = scale.find(([least]) => Math.abs(value) >= least) ?? scale[scale.length - 1];
  return threeDigits(Number((value / factor).toFixed(3))) + unit;
}
