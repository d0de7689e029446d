import { t } from 'weft-dds';

export const Frame = t.struct('demo::Frame', {
  seq: t.uint32,
  width: t.uint16,
  height: t.uint16,
  /** Red, green and blue for each pixel. */
  pixels: t.bytes(),
});

export const FRAMES = 30;
