// A table of prices: it has what was written before it started, and follows each change.
import { createParticipant, presets, t } from 'weft-dds';
import { createTable } from 'weft-dds/table';

const Price = t.struct('demo::Price', { item: t.key(t.string(32)), cents: t.uint32, since: t.date });
const options = { qos: presets.latest };
const domainId = Number(process.env.DOMAIN_ID ?? 0);

await using office = await createParticipant({ domainId });
const writer = await office.createWriter(office.createTopic('prices', Price, options));
await writer.write({ item: 'pump', cents: 4200, since: new Date() });
await writer.write({ item: 'valve', cents: 950, since: new Date() });

await using shop = await createParticipant({ domainId });
await using prices = await createTable(shop, shop.createTopic('prices', Price, options));
await prices.waitForSync({ timeout: 60_000 });
console.log(`${prices.size} prices; a pump costs ${prices.get({ item: 'pump' })?.cents}.`);

const withdrawn = new Promise<void>((resolve) => {
  prices.on('change', (change) => {
    if (change.kind === 'set')
      return console.log(`${change.key.item}: ${change.previous?.cents} -> ${change.value.cents}`);
    console.log(`${change.key.item} is ${change.reason}.`);
    resolve();
  });
});
await writer.write({ item: 'pump', cents: 3900, since: new Date() });
await writer.dispose({ item: 'valve' });
await withdrawn;
