#!/usr/bin/env node
// The `weft` command. Data goes to standard output and all else to standard error.
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { addCall } from './call.js';
import { addDoctor } from './doctor.js';
import { addIdl } from './idl.js';
import { addLs } from './ls.js';
import { withExamples } from './options.js';
import { FAILURE, flushOutput, messageOf, printableLines, UsageError, WRONG_USAGE } from './output.js';
import { addPerf } from './perf.js';
import { addPub } from './pub.js';
import { addSecurity } from './security.js';
import { addSub } from './sub.js';

const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };

const program = new Command('weft')
  .description('Look into a DDS domain, publish and subscribe, and find out why endpoints do not match.')
  .version(version)
  .exitOverride()
  .showHelpAfterError('Add --help for the options and examples.')
  .configureOutput({ outputError: (text, write) => write(printableLines(text)) });
for (const add of [addLs, addSub, addPub, addCall, addIdl, addDoctor, addPerf, addSecurity]) add(program);
withExamples(program, {
  'weft ls': 'what is running on this host',
  'weft sub readings': 'print a topic as JSON lines',
  'weft doctor readings': 'why nothing arrives',
  'weft sub --help': 'the options of a command',
}).addHelpText('after', '\nThe exit status is 0, 1 for a failure, or 2 for wrong usage.');

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  else {
    process.stderr.write(`weft: ${printableLines(messageOf(error))}\n`);
    process.exitCode = error instanceof UsageError ? WRONG_USAGE : FAILURE;
  }
}
await flushOutput();
// Standard input, or output that nobody reads, may still hold the event loop.
process.exit();
