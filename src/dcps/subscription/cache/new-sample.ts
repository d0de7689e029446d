// Makes the objects that the application gets.
import { plain } from '../../../core/plain.js';
import type { Sample, SampleInfo } from '../sample.js';
import type { Instance } from './entries.js';

export const NewSample = plain(function (this: Sample, data: unknown, info: SampleInfo) {
  this.data = data;
  this.info = info;
});

/** The info of an unread sample with data that is the newest of its instance. */
export const NewInfo = plain(function (
  this: SampleInfo,
  instance: Instance,
  writer: string,
  seq: number,
  sourceTimestamp: number,
  receptionTimestamp: number,
) {
  this.valid = true;
  this.sampleState = 'notRead';
  this.viewState = instance.isNew ? 'new' : 'notNew';
  this.instanceState = instance.state;
  this.sourceTimestamp = sourceTimestamp;
  this.receptionTimestamp = receptionTimestamp;
  this.instanceHandle = instance.handle;
  this.publicationHandle = writer;
  this.sequenceNumber = seq;
  this.disposedGenerationCount = instance.disposedGenerations;
  this.noWritersGenerationCount = instance.noWritersGenerations;
  this.sampleRank = 0;
  this.generationRank = 0;
  this.absoluteGenerationRank = 0;
});
