// What this host allows: shared memory and socket buffers.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { statfsSync } from 'node:fs';

/** One line of the doctor's report. A detail belongs to the line before it. Only a problem makes the exit status 1. */
export interface Finding {
  level: 'ok' | 'note' | 'warning' | 'problem' | 'detail';
  text: string;
}

const MIB = 2 ** 20;
/** Docker's default of 64 MiB is below this. */
const ENOUGH_SHARED_MEMORY = 128 * MIB;
/** What a participant asks for by default, and the least that serves as well in practice. */
const BUFFERS = [
  { direction: 'Recv', name: 'receive', setting: 'net.core.rmem_max', asked: 8 * MIB },
  { direction: 'Send', name: 'send', setting: 'net.core.wmem_max', asked: 4 * MIB },
] as const;
const ENOUGH_BUFFER = 2 * MIB;

function size(bytes: number): string {
  const power = Math.min(3, Math.max(1, Math.floor(Math.log2(bytes) / 10)));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['KiB', 'MiB', 'GiB'][power - 1]}`;
}

export function checkSharedMemory(whyNot: string | undefined): Finding {
  if (whyNot !== undefined)
    return { level: 'warning', text: `Samples go over UDP even within this host. ${whyNot}` };
  const { bavail, blocks, bsize } = statfsSync('/dev/shm');
  const room = `/dev/shm has ${size(bavail * bsize)} free of ${size(blocks * bsize)}.`;
  // A tmpfs without a limit has no blocks.
  if (blocks === 0) return { level: 'ok', text: 'Shared memory works. /dev/shm has no size limit.' };
  if (bavail * bsize >= ENOUGH_SHARED_MEMORY) return { level: 'ok', text: `Shared memory works. ${room}` };
  const remedy = 'Enlarge it with "mount -o remount,size=1G /dev/shm", or give the container --shm-size=1g.';
  return { level: 'warning', text: `${room} Many writers or large samples need more. ${remedy}` };
}

/** Asks a real socket, since a container may not show the settings. It sends nothing. */
export async function checkSocketBuffers(): Promise<Finding[]> {
  const socket = createSocket('udp4');
  try {
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    return BUFFERS.map(({ direction, name, setting, asked }) => {
      try {
        socket[`set${direction}BufferSize`](asked);
      } catch {
        // Systems other than Linux refuse what is too large, and keep the size that they had.
      }
      const linux = process.platform === 'linux';
      // Linux reports twice what it grants.
      const granted = socket[`get${direction}BufferSize`]() / (linux ? 2 : 1);
      const text = `A socket's ${name} buffer can hold ${size(granted)}.`;
      if (granted >= ENOUGH_BUFFER) return { level: 'ok', text };
      const remedy = linux ? `Run "sysctl -w ${setting}=${asked}" on the host.` : "Raise the system's limit.";
      return {
        level: 'warning',
        text: `${text} Bursts and large samples over UDP will be slow or lost. ${remedy}`,
      };
    });
  } finally {
    socket.close();
  }
}
