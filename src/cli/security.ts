// `weft security`: makes and maintains the files of DDS Security.
import path from 'node:path';
import { InvalidArgumentError, type Command } from 'commander';
import { integer, repeated, withExamples } from './options.js';
import { counted, note } from './output.js';
import { LAST_DOMAIN } from './security-documents.js';
import type { KeyFlags } from './security-folder.js';

interface AddFlags extends KeyFlags {
  publish?: string[];
  subscribe?: string[];
  partition?: string[];
  domain?: number[];
}

const MAX_DAYS = 36_500;

/** The other commands do without the library for certificates. */
const folders = () => import('./security-folder.js');

function identityName(text: string): string {
  if (/^[A-Za-z0-9][\w-]{0,63}$/.test(text)) return text;
  throw new InvalidArgumentError('A name has 1 to 64 letters, digits, hyphens and underscores.');
}

function pattern(text: string, earlier?: string[]): string[] {
  if (text === text.trim() && !/\p{Cc}/u.test(text)) return repeated(text, earlier);
  throw new InvalidArgumentError('A pattern has no control characters, and no spaces at its ends.');
}

function withKeyOptions(command: Command, days: number): Command {
  return command
    .option('--days <count>', 'how long it is valid', integer(1, MAX_DAYS), days)
    .option('--rsa', 'RSA 2048 in place of EC P-256');
}

const copyOut = (names: string[]): string =>
  `The files of ${counted(names.length, 'participant')} have changed. Copy them to their hosts, and restart their programs.`;

export function addSecurity(program: Command): void {
  const security = program.command('security').description('make the keys and documents of DDS Security');
  withKeyOptions(security.command('init'), 3650)
    .description('make the two authorities, and a governance that encrypts everything')
    .argument('<folder>', 'a new folder, to be kept secret')
    .action(async (folder: string, flags: KeyFlags) => {
      await (await folders()).init(folder, flags);
      note(`Made the authorities. Now add an identity: weft security add ${folder} <name>`);
    });
  withKeyOptions(security.command('add'), 730)
    .description('make an identity and its permissions, in <folder>/<name>')
    .argument('<folder>', 'the folder of the authorities')
    .argument('<name>', "the identity's name", identityName)
    .option('--publish <pattern>', 'topics that it may write; repeatable', pattern)
    .option(
      '--subscribe <pattern>',
      'topics that it may read; repeatable (with neither: all, both ways)',
      pattern,
    )
    .option('-p, --partition <pattern>', 'partitions that it may use; repeatable (default: all)', pattern)
    .option(
      '-d, --domain <id>',
      'a domain that it may join; repeatable (default: all)',
      (text, earlier: number[] = []) => [...earlier, integer(0, LAST_DOMAIN)(text)],
    )
    .action(async (folder: string, name: string, flags: AddFlags) => {
      const { publish, subscribe, partition: partitions, domain: domains } = flags;
      const until = await (
        await folders()
      ).add(folder, { name, publish, subscribe, partitions, domains }, flags);
      note(
        `Made ${name}, until ${until.toISOString().slice(0, 10)}. Use it with WEFT_SECURITY=${path.join(folder, name)}`,
      );
    });
  security
    .command('sign')
    .description('sign governance.xml and each permissions.xml again, after you have edited them')
    .argument('<folder>', 'the folder of the authorities')
    .action(async (folder: string) => note(copyOut(await (await folders()).signAgain(folder))));
  security
    .command('revoke')
    .description("put an identity's certificate on the revocation list, and give that to the others")
    .argument('<folder>', 'the folder of the authorities')
    .argument('<name>', "the identity's name", identityName)
    .action(async (folder: string, name: string) =>
      note(copyOut(await (await folders()).revokeIdentity(folder, name))),
    );
  withExamples(security, {
    'weft security init keys': 'once',
    'weft security add keys sensor --publish readings': 'for each program',
    'WEFT_SECURITY=keys/sensor node sensor.js': 'run it',
  });
}
