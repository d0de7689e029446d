// IEEE 754 binary128, of which JavaScript holds the nearest binary64.

const BIAS = 16383;
const MAX_EXPONENT = 0x7fff;
const FRACTION_BITS = 112n;

const scratch = new DataView(new ArrayBuffer(8));

export function writeFloat128(view: DataView, at: number, value: number, littleEndian: boolean): void {
  const subnormal = value !== 0 && Math.abs(value) < 2 ** -1022;
  scratch.setFloat64(0, subnormal ? value * 2 ** 64 : value);
  const double = scratch.getBigUint64(0);
  const biased = Number((double >> 52n) & 0x7ffn);
  const exponent = biased === 0x7ff ? MAX_EXPONENT : biased && biased - 1023 + BIAS - (subnormal ? 64 : 0);
  const bits =
    ((double >> 63n) << 127n) | (BigInt(exponent) << FRACTION_BITS) | (BigInt.asUintN(52, double) << 60n);
  view.setBigUint64(at + (littleEndian ? 8 : 0), bits >> 64n, littleEndian);
  view.setBigUint64(at + (littleEndian ? 0 : 8), bits, littleEndian);
}

export function readFloat128(view: DataView, at: number, littleEndian: boolean): number {
  const high = view.getBigUint64(at + (littleEndian ? 8 : 0), littleEndian);
  const low = view.getBigUint64(at + (littleEndian ? 0 : 8), littleEndian);
  const sign = high >> 63n ? -1 : 1;
  const exponent = Number(high >> 48n) & MAX_EXPONENT;
  const fraction = (BigInt.asUintN(48, high) << 64n) | low;
  if (exponent === MAX_EXPONENT) return fraction === 0n ? sign * Infinity : NaN;
  const significand = Number((1n << FRACTION_BITS) | fraction) / 2 ** Number(FRACTION_BITS);
  // In two steps, because the whole power may be out of range when the result is not.
  const half = (exponent - BIAS) >> 1;
  return sign * significand * 2 ** half * 2 ** (exponent - BIAS - half);
}
