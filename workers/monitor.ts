/** A thread in a driver's process. Even while the driver spins, it takes samples and exits when the host does. */
import { builtin } from '../src/base/builtins.ts';
import { SAMPLE_EXPRESSION } from '../src/transport/protocol.ts';
import { FD_MONITOR } from '../src/transport/socket-pipe.ts';

const residentAtStart = process.memoryUsage.rss();
const host = new (builtin('net').Socket)({ fd: FD_MONITOR });

function endProcess(): void {
  // The host made this process the leader of a group, which holds whatever the driver has started.
  process.kill(process.platform === 'win32' ? process.pid : -process.pid, 'SIGKILL');
}

function sample(): void {
  try {
    const session = new (builtin('inspector').Session)();
    session.connectToMainThread();
    session.post('Runtime.evaluate', { expression: SAMPLE_EXPRESSION, silent: true }, (error, answer) => {
      host.write(`${error ? '{}' : answer.result.value}\n`);
      setImmediate(() => session.disconnect());
    });
  } catch {
    // Node's permission model has no inspector. Resident memory holds garbage too, so only half is counted.
    host.write(`${JSON.stringify({ memoryBytes: (process.memoryUsage.rss() - residentAtStart) / 2 })}\n`);
  }
}

host.on('data', sample).on('end', endProcess).on('error', endProcess);
