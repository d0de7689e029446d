// `weft idl`: TypeScript for an IDL file.
import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import { generateTypeScript } from '../index.js';
import { withExamples, withIdlOptions, type IdlFlags } from './options.js';
import { messageOf, print, quote, UsageError } from './output.js';
import { readIdl } from './types.js';

async function idl(file: string, flags: IdlFlags & { out?: string }): Promise<void> {
  const { out } = flags;
  if (out !== undefined && /\.idl$/i.test(out))
    throw new UsageError(
      `--out is ${quote(out)}, which would put TypeScript in an IDL file. Name a .ts file.`,
    );
  const source = generateTypeScript(await readIdl(file, flags));
  if (out === undefined) return print(source.trimEnd().split('\n'));
  await writeFile(out, source).catch((error: unknown) => {
    throw new Error(`Cannot write ${quote(out)} (${messageOf(error)}). Check the path.`);
  });
}

export function addIdl(program: Command): void {
  const command = program
    .command('idl')
    .description('write TypeScript for an IDL file')
    .argument('<file>', 'the IDL file')
    .option('-o, --out <file>', 'write to this file, not to standard output')
    .action(idl);
  withExamples(withIdlOptions(command), {
    'weft idl robot.idl --out src/robot.ts': 'types to import',
    'weft idl robot.idl -I idl/common -x final': "for peers that were built with Cyclone's idlc",
  });
}
