// In Deno a port's listener takes a message long before it handles it. `receiveMessageOnPort` then misses that
// message, and returns later ones first. So there these ports get no listener: the sender rings on a further port,
// the bell, and they are read only synchronously.
import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';

export const needsBell = process.versions.deno !== undefined;

/** Makes `postMessage` of each port ring the bell, and its `on('message')` wait for the bell. */
export function readByBell(bell: MessagePort, ports: readonly MessagePort[]): void {
  for (const port of ports) {
    const [post, close] = [port.postMessage.bind(port), port.close.bind(port)];
    Object.assign(port, {
      postMessage(message: unknown): void {
        post(message);
        bell.postMessage(0);
      },
      on(_: 'message', handle: (message: unknown) => void): void {
        bell.on('message', () => {
          for (let next; (next = receiveMessageOnPort(port));) handle(next.message);
        });
        bell.unref();
      },
      close(): void {
        close();
        bell.close();
      },
    });
  }
}
