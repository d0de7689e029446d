// A user's tests, for Jest and Vitest alike. `fakes` is `jest` or `vi`.
module.exports = function suite({ test, expect, afterEach }, fakes, load) {
  const patience = { timeout: 30_000 };
  const open = [];

  afterEach(async () => {
    for (const participant of open.splice(0)) await participant.close();
    fakes.useRealTimers();
  });

  async function pair(options) {
    const { createParticipant, presets, t } = await load('weft-dds');
    const Item = t.struct('Item', { id: t.key(t.string(64)), bytes: t.sequence(t.uint8), at: t.float64 });
    const endpoint = async (kind) => {
      open.push(await createParticipant(options));
      const qos = { ...presets.lossless, ...(kind === 'Writer' && { lifespan: 60_000 }) };
      return open.at(-1)[`create${kind}`](open.at(-1).createTopic('items', Item), { qos });
    };
    const [writer, reader] = [await endpoint('Writer'), await endpoint('Reader')];
    await writer.waitForReaders(1, patience);
    return { writer, reader };
  }

  async function exchanges(options, transport) {
    const { writer, reader } = await pair(options);
    // Enough to fill the ring, and to make the writer give way to the event loop.
    const items = Array.from({ length: 300 }, (_, at) => ({ id: 'a', bytes: new Uint8Array(9000), at }));
    const writing = (async () => {
      for (const item of items) await writer.write(item);
    })();
    const got = [];
    for await (const { data } of reader) if (got.push(data) === items.length) break;
    await writing;
    expect(got.map(({ at }) => at)).toEqual(items.map(({ at }) => at));
    expect(got[0]).toEqual(items[0]);
    expect((await open[0].diagnose()).endpoints[0].matches[0].transport).toBe(transport);
    await expect(reader.waitForData({ timeout: 5 })).rejects.toMatchObject({ code: 'TIMEOUT' });
  }

  // The first of these loads Weft, so the fakes are there before it.
  for (const [options, transport] of [
    [{}, 'sharedMemory'],
    [{ sharedMemory: false }, 'udp'],
    [{ sharedMemory: false, workers: false }, 'udp'],
  ]) {
    test(`under fake timers, ${JSON.stringify(options)}`, () => {
      fakes.useFakeTimers({ now: 0 });
      return exchanges(options, transport);
    });
    test(`after them, ${JSON.stringify(options)}`, () => exchanges(options, transport));
  }

  test('the subpaths share one core', async () => {
    const { DdsError } = await load('weft-dds');
    for (const name of JSON.parse(process.env.SUBPATHS))
      expect(Object.keys(await load(name))).not.toEqual([]);
    const { Mutex, Segment } = await load('weft-dds/shm');
    expect(() => Segment.create('', -1)).toThrow(DdsError);
    expect(new Mutex(new Mutex().buffer)).toBeInstanceOf(Mutex);
  });

  test('what loads on first use loads', async () => {
    const { loadIdl, parseQosProfiles } = await load('weft-dds');
    expect([...(await loadIdl('point.idl')).keys()]).toEqual(['Point']);
    const text = '<dds><qos_library name="L"><qos_profile name="P"/></qos_library></dds>';
    expect((await parseQosProfiles(text)).names).toEqual(['L::P']);
  });
};
