// The options that several commands share, and the checks of their values.
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Extensibility } from '../index.js';

export const MAX_DOMAIN = 232;
const MAX_SECONDS = 2_000_000;
const MAX_NAME_BYTES = 256;

export interface NetworkFlags {
  domain: number;
  domainTag?: string;
  partition?: string[];
  lan?: boolean;
  peer?: string[];
}

export interface IdlFlags {
  include?: string[];
  define?: string[];
  extensibility?: Extensibility;
}

export interface TypeFlags extends IdlFlags {
  idl?: string;
  type?: string;
}

export function integer(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most === Number.MAX_SAFE_INTEGER ? `, ${least} or more` : ` from ${least} to ${most}`;
    throw new InvalidArgumentError(`Give a whole number${range}.`);
  };
}

export function seconds(text: string): number {
  if (/^(\d+\.?\d*|\.\d+)$/.test(text) && Number(text) > 0 && Number(text) <= MAX_SECONDS)
    return Number(text);
  throw new InvalidArgumentError(`Give seconds, such as 5 or 0.5, above 0 and up to ${MAX_SECONDS}.`);
}

export function topicName(text: string): string {
  if (text !== '' && Buffer.byteLength(text) <= MAX_NAME_BYTES) return text;
  throw new InvalidArgumentError(`A topic's name has 1 to ${MAX_NAME_BYTES} bytes.`);
}

export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function withNetworkOptions(command: Command, partitionDefault: string): Command {
  return command
    .optionsGroup('Network:')
    .option('-d, --domain <id>', 'the DDS domain', integer(0, MAX_DOMAIN), 0)
    .option('--domain-tag <tag>', 'meet only participants with this domain tag')
    .option('-p, --partition <name>', `a partition; repeatable (default: ${partitionDefault})`, repeated)
    .option('--lan', 'find peers on the local network too, by multicast')
    .option('--peer <address>', 'a host to reach without multicast; repeatable', repeated);
}

export function withIdlOptions(command: Command): Command {
  return command
    .option('-I, --include <folder>', 'where to look for #include files; repeatable', repeated)
    .option('-D, --define <name[=value]>', 'an IDL macro; repeatable', repeated)
    .addOption(
      new Option('-x, --extensibility <kind>', 'of IDL types that state none, by default appendable').choices(
        ['final', 'appendable', 'mutable'],
      ),
    );
}

export function withTypeOptions(command: Command): Command {
  return withIdlOptions(
    command
      .optionsGroup('Type (by default, learned from peers):')
      .option('--idl <file>', 'read the type from an IDL file')
      .option('--type <name>', "the type's name in that file, or else among the types of peers"),
  );
}

/** `examples` maps each command line to what it does. */
export function withExamples(command: Command, examples: Record<string, string>): Command {
  const lines = Object.entries(examples).map(([line, purpose]) => `  # ${purpose}\n  ${line}`);
  return command.addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}
