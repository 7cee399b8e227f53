/** Tracks whose code is running: each callback is a task, and all that a task awaits or starts carries its context. */
import { labelOf } from '../protocol.ts';
import { contextOfRunningResource } from './patches/async-resources.ts';
import { Site } from './site.ts';

/** Tracing a promise costs more than a register access, and a long loop repeats itself. */
export const MAX_PROMISES_TRACED = 300;

/** The agent's record of one binding, from the start of a probe until the device is released. */
export class TrackedBinding {
  readonly id: number;
  readonly device: string;
  readonly isStub: boolean;
  state: 'active' | 'suspended' | 'ended' = 'active';
  /** Counts changes of state, so that a request can tell that the state changed while it was in flight. */
  epoch = 0;
  probeFailed = false;
  shutDown = false;
  /** A callback has failed for this binding, so the driver may have stopped the device already. */
  failed = false;
  /** The stub registers that the driver has read, in order. */
  readonly registersRead = new Set<string>();
  usesHardware = false;
  /** The driver asked for an interrupt or for DMA, so the device can act by itself. */
  hasIrqOrDma = false;
  registerWrites = 0;
  /** The probe's last register write. */
  lastWrite: Site | undefined;
  /** Runs the driver's interrupt handler. */
  interrupt: (() => Promise<unknown>) | undefined;

  constructor(id: number, device: string, isStub: boolean) {
    this.id = id;
    this.device = device;
    this.isStub = isStub;
  }

  become(state: TrackedBinding['state']): void {
    if (state !== this.state) this.epoch++;
    this.state = state;
  }
}

/** One acquisition of a lock, wanted or granted. */
export interface Hold {
  readonly lock: object;
  readonly exclusive: boolean;
  readonly site: Site;
  readonly task: Task | undefined;
}

/** One run of one of the driver's callbacks, with all the asynchronous work that the callback starts. */
export class Task {
  /** `probe`, `op:NAME`, `store:NAME`, `irq`, `timer` and so on. */
  readonly name: string;
  readonly binding: TrackedBinding | undefined;
  /** The binding's epoch when the task began. */
  readonly epoch: number;
  readonly step = Site.step;
  /** True while the runtime waits for the callback's result. */
  awaited = false;
  /** In the driver's time. */
  deadline = Infinity;
  /** In real time: a trial with shortened timeouts does not wait for the whole deadline. */
  realDeadline = Infinity;
  /** When the task's code last ran, in real time. */
  activeAt = 0;
  /** The task's unsettled promises, oldest first, while it is awaited. The last shows where the task waits. */
  readonly promises = new Map<number, Site>();
  promisesTraced = 0;
  immediates = 0;
  waitsForLock: Hold | undefined;
  requests = 0;
  lastWait: Site | undefined;
  /** For each register: the number of reads since the task last wrote it, and the place and time of the last read. */
  readonly reads = new Map<string, { count: number; site: Site; at: number }>();
  /** The task has written a register since its last stub interrupt. */
  expectsInterrupt = false;
  stubInterrupts = 0;
  lostInterrupt = false;
  /** How many more requests go unreported, because the binding changed state while the task waited for an answer. */
  graceRequests = 0;
  /** A request of the task's has been reported as too late or as made in sleep. Further ones are the same bug. */
  touchReported = false;
  /** Where the task last read `drvdata` after the unbind. */
  staleRead: Site | undefined;
  /** The task is an op that has outlasted its deadline, and the trial goes on without its answer. */
  parked = false;

  constructor(name: string, binding: TrackedBinding | undefined) {
    this.name = name;
    this.binding = binding;
    this.epoch = binding?.epoch ?? 0;
  }

  get isOp(): boolean {
    return this.name.startsWith('op:');
  }

  /** The task takes a device or the driver down, and so has no way to handle a failure. */
  get isTeardown(): boolean {
    return ['remove', 'release', 'shutdown', 'exit'].includes(this.name);
  }

  get label(): string {
    return labelOf(this.name);
  }

  /** Where the task polls a register, if it has read that register at or after the time `since`. */
  poll(since: number): Site | undefined {
    const [most] = [...this.reads.values()].filter(({ at }) => at >= since).sort((a, b) => b.count - a.count);
    return most && most.count > 3 ? most.site : undefined;
  }

  /** The driver's stack at the task's most recent wait. */
  get waitsAt(): string | undefined {
    const sites = [this.lastWait, ...this.promises.values()];
    // Once tracing has stopped, the promises that are left are those of the functions around the wait.
    if (this.promisesTraced > MAX_PROMISES_TRACED) sites.push(this.lastWait);
    return sites.findLast((site) => site?.stack)?.stack;
  }
}

export interface TaskContext {
  readonly task: Task;
  /** Who owns what is created here: the task's binding, or the device that `forEachDevice` is visiting. */
  readonly owner: TrackedBinding | undefined;
  /** The lock sections that the code is inside. */
  readonly sections: readonly Hold[];
}

/** Set while `within` runs its body, and then overrides the context of the running async resource. */
let entered: { readonly context: TaskContext | undefined } | undefined;

export function contextOf(task: Task): TaskContext {
  return { task, owner: task.binding, sections: [] };
}

export function currentContext(): TaskContext | undefined {
  return entered ? entered.context : contextOfRunningResource();
}

/** Whether the code that runs is the runtime's or the agent's, though the driver may have called it. */
export function isOwnWork(): boolean {
  return entered !== undefined && entered.context === undefined;
}

/** Runs `body` in `context`; in none, for the runtime's and the agent's own work. */
export function within<T>(context: TaskContext | undefined, body: () => T): T {
  const outer = entered;
  entered = { context };
  try {
    return body();
  } finally {
    entered = outer;
  }
}
