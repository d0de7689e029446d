// Finds the native peers' programs, and builds those of bench/native/ once for each version of their source.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const SOURCES = fileURLToPath(new URL('../../../bench/native', import.meta.url));
const CACHE = fileURLToPath(new URL('../native', import.meta.url));

const source = (name: string): string => path.join(SOURCES, name);

const RECIPES = {
  cyclone: {
    packages: 'gcc, cyclonedds-tools and cyclonedds-dev',
    header: 'dds/dds.h',
    files: ['cyclone.c', 'fixed.idl', 'tally.h'],
    steps: [
      ['idlc', source('fixed.idl')],
      ['cc', '-O2', '-I.', '-o', 'cyclone', source('cyclone.c'), 'fixed.c', '-lddsc'],
    ],
  },
  fastdds: {
    packages: 'g++ and libfastrtps-dev',
    header: 'fastdds/dds/domain/DomainParticipant.hpp',
    files: ['fastdds.cpp', 'tally.h'],
    steps: [['c++', '-O2', '-o', 'fastdds', source('fastdds.cpp'), '-lfastrtps', '-lfastcdr', '-pthread']],
  },
};

export type Program = keyof typeof RECIPES;

export function isInstalled(command: string): boolean {
  return (process.env.PATH ?? '').split(path.delimiter).some((dir) => fs.existsSync(path.join(dir, command)));
}

export function pathOf(program: Program): string {
  const { files, steps } = RECIPES[program];
  const hash = createHash('sha256').update(JSON.stringify(steps));
  for (const file of files) hash.update(fs.readFileSync(source(file)));
  return path.join(CACHE, `${program}-${hash.digest('hex').slice(0, 12)}`);
}

/** Gives the reason if a tool or library is missing. A source that does not compile is an error. */
export async function build(program: Program): Promise<string | undefined> {
  const { packages, header, steps } = RECIPES[program];
  const hasHeader = ['/usr/include', '/usr/local/include'].some((dir) =>
    fs.existsSync(path.join(dir, header)),
  );
  if (!hasHeader || !steps.every(([tool]) => isInstalled(tool))) return `it needs ${packages}`;
  if (fs.existsSync(pathOf(program))) return undefined;

  console.error(`Building ${program}…`);
  fs.mkdirSync(CACHE, { recursive: true });
  const cwd = fs.mkdtempSync(path.join(CACHE, 'building-'));
  try {
    for (const [tool, ...args] of steps) await promisify(execFile)(tool, args, { cwd });
    fs.renameSync(path.join(cwd, program), pathOf(program));
  } finally {
    fs.rmSync(cwd, { recursive: true, force: true });
  }
  return undefined;
}
