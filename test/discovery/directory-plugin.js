// A discovery plug-in that tells a channel what it is given, and asserts what it hears there.
import { CLOSED, fail, newProbe, tick } from '../transport/links/bus.js';

export default function directory({ name, probe = newProbe(), fails = {}, remote = [], ...hooks }) {
  const channel = new BroadcastChannel(name);
  tick(probe);
  return {
    async start({ assertRemoteParticipant, ...facts }) {
      await fail(fails.start);
      for (const participant of remote) await assertRemoteParticipant(participant);
      channel.onmessage = ({ data }) =>
        assertRemoteParticipant(data).catch(({ code, message }) => channel.postMessage({ code, message }));
      channel.postMessage(facts);
    },
    stop() {
      Atomics.add(probe, CLOSED, 1);
      return fail(fails.stop);
    },
    ...hooks,
  };
}
