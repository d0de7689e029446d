// node both.cjs SUBPATH...
// Tells whether require() and import() give the same objects.
/* eslint-disable @typescript-eslint/no-require-imports */
const { DdsError } = require('weft-dds');

async function main(names) {
  let same = DdsError === (await import('weft-dds')).DdsError;
  for (const name of names) {
    const imported = await import(name);
    same &&= Object.keys(imported).every((key) => require(name)[key] === imported[key]);
  }
  console.log(same ? 'one copy' : 'two copies');
}

void main(process.argv.slice(2));
