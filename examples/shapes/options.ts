// The command line that the OMG DDS-RTPS interoperability tests give to each vendor's program.
import { Command, InvalidArgumentError } from 'commander';
import type { PublisherQos, ReaderQos } from 'weft-dds';

const DURABILITY = { v: 'volatile', l: 'transientLocal', t: 'transient', p: 'persistent' } as const;
const SCOPE = { i: 'instance', t: 'topic', g: 'group' } as const;
const REPRESENTATION = { 1: 'xcdr1', 2: 'xcdr2' } as const;
const FINAL_STATE = { u: 'unregister', d: 'dispose' } as const;
const VERBOSITY = { e: 'error', d: 'debug' } as const;

type Choice<T> = T[keyof T];

export interface Options {
  publish?: boolean;
  subscribe?: boolean;
  topic: string;
  domain: number;
  bestEffort?: boolean;
  depth: number;
  deadline: number;
  strength: number;
  color?: string;
  cft?: string;
  partition?: string;
  durability: Choice<typeof DURABILITY>;
  representation: Choice<typeof REPRESENTATION>;
  print?: boolean;
  size: number;
  sizeModulo: number;
  read?: boolean;
  verbosity?: Choice<typeof VERBOSITY>;
  writePeriod: number;
  readPeriod: number;
  timeFilter: number;
  lifespan: number;
  numIterations: number;
  numInstances: number;
  numTopics: number;
  finalInstanceState?: Choice<typeof FINAL_STATE>;
  accessScope: Choice<typeof SCOPE>;
  coherent?: boolean;
  ordered?: boolean;
  coherentSampleCount: number;
  additionalPayloadSize: number;
  takeRead?: boolean;
  periodicAnnouncement: number;
  sharedMemory: boolean;
}

const from =
  (least: number) =>
  (text: string): number => {
    if (/^-?\d+$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least}.`);
  };

const oneOf =
  (choices: Record<string, string>) =>
  (text: string): string => {
    if (Object.hasOwn(choices, text)) return choices[text];
    throw new InvalidArgumentError(`Give one of ${Object.keys(choices).join(', ')}.`);
  };

export function parseOptions(): Options {
  const command = new Command('shape_main')
    .description('Publishes or subscribes to shapes. Set WEFT_SCOPE=lan to reach other hosts.')
    .option('-P, --publish', 'publish')
    .option('-S, --subscribe', 'subscribe')
    .requiredOption('-t, --topic <name>', 'the topic, such as Square')
    .option('-d, --domain <id>', 'the domain', from(0), 0)
    .option('-b, --best-effort', 'best-effort delivery')
    .option('-r, --reliable', 'reliable delivery, which is the default')
    .option('-k, --depth <count>', 'the history depth; 0 keeps all', from(0), 1)
    .option('-f, --deadline <ms>', 'the deadline; 0 for none', from(0), 0)
    .option('-s, --strength <value>', 'exclusive ownership with this strength; -1 for shared', from(-1), -1)
    .option('-c, --color <name>', 'the color to publish (default: BLUE), or the only one to receive')
    .option('--cft <expression>', 'a content filter for the subscriber')
    .option('-p, --partition <name>', 'the partition')
    .option(
      '-D, --durability <v|l|t|p>',
      'volatile, transient local, transient or persistent',
      oneOf(DURABILITY),
      'volatile',
    )
    .option('-x, --representation <1|2>', 'the XCDR version', oneOf(REPRESENTATION), 'xcdr1')
    .option('-w, --print', 'print what is published')
    .option('-z, --size <value>', 'the size of the shape; 0 counts up from 1', from(0), 20)
    .option('--size-modulo <value>', 'with -z 0, start again at 1 after this size', from(0), 0)
    .option('-R, --read', 'read samples, and leave them in the history')
    .option('-v, --verbosity <e|d>', 'd also prints the options', oneOf(VERBOSITY))
    .option('--write-period <ms>', 'the time between writes', from(0), 33)
    .option('--read-period <ms>', 'the time between reads', from(0), 100)
    .option('--time-filter <ms>', 'the time-based filter', from(0), 0)
    .option('--lifespan <ms>', 'the lifespan of a sample; 0 for no limit', from(0), 0)
    .option('--num-iterations <count>', 'stop after this many periods; 0 for never', from(0), 0)
    .option('--num-instances <count>', 'write BLUE, BLUE1, BLUE2 and so on', from(1), 1)
    .option('--num-topics <count>', 'use Square, Square1, Square2 and so on', from(1), 1)
    .option('--final-instance-state <u|d>', 'unregister or dispose at the end', oneOf(FINAL_STATE))
    .option('--access-scope <i|t|g>', 'present by instance, topic or group', oneOf(SCOPE), 'instance')
    .option('--coherent', 'coherent access')
    .option('--ordered', 'ordered access')
    .option('--coherent-sample-count <count>', 'the periods in one coherent set', from(0), 1)
    .option('--additional-payload-size <bytes>', 'make each sample this much larger', from(0), 0)
    .option('--take-read', 'take all instances in one call, not one after the other')
    .option('--periodic-announcement <ms>', "the time between the participant's announcements", from(0), 0)
    .option('--no-shared-memory', 'use UDP on this host too; so does SHAPES_SHARED_MEMORY=0')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2));
  const options = command.parse().opts<Options>();
  if (options.publish === options.subscribe) command.error('error: give either -P or -S');
  if (options.cft && options.color) command.error('error: give either --cft or -c');
  if (process.env.SHAPES_SHARED_MEMORY === '0') options.sharedMemory = false;
  return options;
}

export function groupQos(options: Options): PublisherQos {
  const { accessScope, coherent = false, ordered = false, partition = [] } = options;
  return { partition, presentation: { accessScope, coherentAccess: coherent, orderedAccess: ordered } };
}

type SharedPolicy =
  'reliability' | 'history' | 'durability' | 'deadline' | 'ownership' | 'dataRepresentation';

/** The policies that writers and readers both have. */
export function endpointQos(options: Options): Pick<ReaderQos, SharedPolicy> {
  return {
    reliability: { kind: options.bestEffort ? 'bestEffort' : 'reliable', maxBlockingTime: Infinity },
    history: options.depth === 0 ? 'keepAll' : { kind: 'keepLast', depth: options.depth },
    durability: options.durability,
    deadline: options.deadline || Infinity,
    ownership: options.strength < 0 ? 'shared' : 'exclusive',
    dataRepresentation: options.representation,
  };
}
