/** The entry of a driver's thread. It starts as a spare, and is told later which driver to load. */
import '../src/driver/index.ts';
import { builtin } from '../src/base/builtins.ts';
import { endChildren, ownThreadId } from '../src/transport/child-processes.ts';
import { claimStart, RingPipe, type ThreadData } from '../src/transport/ring-pipe.ts';
import { guardWorker } from '../src/worker/patches/process.ts';
import { Link } from '../src/worker/link.ts';
import { serve } from '../src/worker/serve.ts';
import { guardThread } from '../src/worker/patches/thread.ts';

const { parentPort, workerData } = builtin('worker_threads');
const data: { thread?: ThreadData } = workerData;
if (!data.thread || !parentPort) throw new Error('only a drivercore host starts this file');
if (!claimStart(data.thread.start)) process.exit();
const link = new Link(new RingPipe(data.thread, 'worker'), data.thread.running);
const threadId = (data.thread.running[1] = ownThreadId());
// Once the thread has gone, its children can no longer be told from the host's.
link.onExit = () => endChildren(threadId);
// The driver can import `workerData` too.
delete data.thread;

guardWorker(link, process.pid);
const prepare = guardThread(link);
serve(link, ({ mayMove }) => prepare(mayMove));
