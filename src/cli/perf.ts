// `weft perf`: live throughput and latency.
import type { Command } from 'commander';
import type { Participant } from '../index.js';
import { withParticipant } from './domain.js';
import { integer, seconds, withExamples, withNetworkOptions } from './options.js';
import { HEADER_SIZE, type PerfFlags } from './perf-common.js';
import { ping, pong } from './perf-latency.js';
import { publish, subscribe } from './perf-throughput.js';

const MAX_SIZE = 8 * 2 ** 20;

export function addPerf(program: Command): void {
  const perf = program.command('perf').description('measure throughput and latency');
  const add = (
    name: string,
    description: string,
    run: (participant: Participant, flags: PerfFlags) => Promise<void>,
    sends: boolean,
    examples: Record<string, string>,
  ): void => {
    const command = perf
      .command(name)
      .description(description)
      .option('-D, --duration <seconds>', 'end after this time (default: at Ctrl-C)', seconds);
    if (sends) {
      command
        .option('-s, --size <bytes>', 'of each sample', integer(HEADER_SIZE, MAX_SIZE), HEADER_SIZE)
        .option('-r, --rate <hz>', 'samples per second (default: as many as possible)', integer(1));
    }
    command
      .option('-u, --best-effort', 'do not repair losses; give it to both ends')
      .option('--udp', 'use UDP even within this host')
      .action((flags: PerfFlags) =>
        withParticipant({ name: `weft perf ${name}`, sharedMemory: !flags.udp }, flags, (participant) =>
          run(participant, flags),
        ),
      );
    withExamples(withNetworkOptions(command, 'the default one and DDSPerf'), examples);
  };
  add('pub', 'send samples to "weft perf sub" or "ddsperf sub"', publish, true, {
    'weft perf pub --size 1024 --duration 10': 'as fast as the reader takes them',
  });
  add('sub', 'count the samples of "weft perf pub" or "ddsperf pub"', subscribe, false, {
    'weft perf sub --lan': 'from another host',
  });
  add('ping', 'time round trips to "weft perf pong"', ping, true, {
    'weft perf ping --rate 100': 'with idle time between round trips',
  });
  add('pong', 'answer "weft perf ping"', pong, false, { 'weft perf pong --udp': 'without shared memory' });
  withExamples(perf, {
    'weft perf sub -D 12 & weft perf pub -D 10 --size 1024': 'throughput',
    'weft perf pong -D 12 & weft perf ping -D 10': 'latency',
    'ddsperf -D 12 sub & weft perf pub -D 10 --lan': 'against Cyclone DDS',
  });
}
