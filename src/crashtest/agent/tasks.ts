/** Whose code is running: each callback is a task, and all that it awaits or starts carries its context. */
import { labelOf } from '../protocol.ts';
import { contextOfRunningResource } from './patches/async-resources.ts';
import { Site } from './site.ts';

/** Tracing a promise costs more than a register access, and a long loop repeats itself. */
export const MAX_PROMISES_TRACED = 300;

/** One probe of one device, and what follows it. */
export class TrackedBinding {
  readonly id: number;
  readonly device: string;
  readonly isStub: boolean;
  state: 'active' | 'suspended' | 'ended' = 'active';
  /** Counts changes of state, so that a request can tell that it was overtaken by one. */
  epoch = 0;
  probeFailed = false;
  shutDown = false;
  /** One of its callbacks has failed, so the device may have been stopped already. */
  failed = false;
  /** The made-up registers that it has read, in order. */
  readonly registersRead = new Set<string>();
  usesHardware = false;
  /** It asked for an interrupt or for DMA, so the device can act by itself. */
  hasIrqOrDma = false;
  registerWrites = 0;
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

export interface Hold {
  readonly lock: object;
  readonly exclusive: boolean;
  readonly site: Site;
  readonly task: Task | undefined;
}

export class Task {
  /** `probe`, `op:NAME`, `store:NAME`, `irq`, `timer` and so on. */
  readonly name: string;
  readonly binding: TrackedBinding | undefined;
  /** Its binding's epoch when it began. */
  readonly epoch: number;
  readonly step = Site.step;
  /** True while the runtime waits for its result. */
  awaited = false;
  /** In the driver's time. */
  deadline = Infinity;
  /** In real time: a hasty trial does not wait for the whole deadline. */
  realDeadline = Infinity;
  /** When its code last ran, in real time. */
  activeAt = 0;
  /** Its unsettled promises, oldest first, while it is awaited: the last tells where it waits. */
  readonly promises = new Map<number, Site>();
  promisesTraced = 0;
  immediates = 0;
  waitsForLock: Hold | undefined;
  requests = 0;
  lastWait: Site | undefined;
  /** How often it has read each register since it wrote it, and where and when it last did. */
  readonly reads = new Map<string, { count: number; site: Site; at: number }>();
  /** It has written a register, and so may expect an interrupt. */
  expectsInterrupt = false;
  stubInterrupts = 0;
  lostInterrupt = false;
  /** How many more touches are forgiven, because they only follow an answer that was already on its way. */
  graceRequests = 0;
  /** A touch of its has been reported; those that follow are the same bug. */
  touchReported = false;
  /** Where it last read `drvdata` after the unbind. */
  staleRead: Site | undefined;
  /** It is an op that has outlasted its deadline. */
  parked = false;

  constructor(name: string, binding: TrackedBinding | undefined) {
    this.name = name;
    this.binding = binding;
    this.epoch = binding?.epoch ?? 0;
  }

  get isOp(): boolean {
    return this.name.startsWith('op:');
  }

  /** It takes a device or the driver down, and so has no way to fail. */
  get isTeardown(): boolean {
    return ['remove', 'release', 'shutdown', 'exit'].includes(this.name);
  }

  get label(): string {
    return labelOf(this.name);
  }

  /** Where it has been reading one register over and over, if it still was at the time `since`. */
  poll(since: number): Site | undefined {
    const [most] = [...this.reads.values()].filter(({ at }) => at >= since).sort((a, b) => b.count - a.count);
    return most && most.count > 3 ? most.site : undefined;
  }

  /** The driver's stack at the newest thing that it waits for. */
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
