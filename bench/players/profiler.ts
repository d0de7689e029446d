// CPU profiles of this thread and of its workers. Weft starts those without the application's flags, so
// --cpu-prof would not reach them; the inspector does.
import fs from 'node:fs';
import { Session } from 'node:inspector/promises';
import path from 'node:path';

type Post = (method: string, params?: object) => Promise<unknown>;

const INTERVAL_MICROSECONDS = 500;

/** Returns the function that stops the profilers and writes `<prefix>.<thread>.cpuprofile`. */
export async function startProfiles(prefix: string): Promise<() => Promise<void>> {
  const session = new Session();
  session.connect();
  const post: Post = (method, params) => session.post(method, params);
  const threads = new Map<string, Post>([['main', post]]);

  const calls = new Map<number, (result: unknown) => void>();
  let nextId = 0;
  session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
    const { id, result } = JSON.parse(params.message) as { id: number; result: unknown };
    calls.get(id)?.(result);
  });
  session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
    const name = workerInfo.title.replace(/\W+/g, '-').replace(/^-|-$/g, '');
    threads.set(name, (method, params) => {
      const id = ++nextId;
      const answer = new Promise((resolve) => calls.set(id, resolve));
      const message = JSON.stringify({ id, method, params });
      return post('NodeWorker.sendMessageToWorker', { sessionId, message }).then(() => answer);
    });
  });
  await post('NodeWorker.enable', { waitForDebuggerOnStart: false });

  const profiled = [...threads];
  for (const [, thread] of profiled) {
    await thread('Profiler.enable');
    await thread('Profiler.setSamplingInterval', { interval: INTERVAL_MICROSECONDS });
    await thread('Profiler.start');
  }
  return async () => {
    fs.mkdirSync(path.dirname(prefix), { recursive: true });
    for (const [name, thread] of profiled) {
      const { profile } = (await thread('Profiler.stop')) as { profile: object };
      fs.writeFileSync(`${prefix}.${name}.cpuprofile`, JSON.stringify(profile));
    }
  };
}
