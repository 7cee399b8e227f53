/**
 * Opens the driver's code with the agent in each worker, and holds the tester's end of the connection to that agent.
 */
import { pathToFileURL } from 'node:url';
import { workerFile } from '../../base/worker-file.ts';
import type { DriverModule } from '../../core/driver-interface.ts';
import { Sources } from '../../isolation/loader/stacks.ts';
import type { WorkerManager, InstrumentOptions } from '../../isolation/index.ts';
import type { AgentCommands, Observation, Timeouts } from '../protocol.ts';
import type { DriverUnderTest } from '../plan/driver-under-test.ts';

/** Lets the agent, which knows where the driver waits, see a deadline pass before the watchdog does. */
const HOST_MARGIN_MS = 300;

/** The tester's end of the connection to one worker's agent. `ask` never settles if the worker dies first. */
export class AgentClient {
  listener: (observation: Observation) => void = () => {};
  readonly #send: (message: unknown) => void;
  readonly #replies = new Map<number, (value: unknown) => void>();
  #lastId = 0;

  constructor(send: (message: unknown) => void) {
    this.#send = send;
  }

  ask<Name extends keyof AgentCommands>(name: Name, ...args: Parameters<AgentCommands[Name]>) {
    const id = ++this.#lastId;
    this.#send({ id, name, args });
    // SAFETY: the agent replies with the result of the command of that name.
    const reply = new Promise<unknown>((resolve) => this.#replies.set(id, resolve));
    return reply as Promise<Awaited<ReturnType<AgentCommands[Name]>>>;
  }

  receive(observation: Observation): void {
    if (observation.type !== 'reply') return this.listener(observation);
    this.#replies.get(observation.id)?.(observation.value);
    this.#replies.delete(observation.id);
  }
}

/** All timeouts of a trial, at one scale. The search shortens them, and confirms each finding at full length. */
export interface TimeoutScale {
  /** The deadline that the runtime enforces. */
  readonly timeoutMs: number;
  readonly timeouts: Timeouts;
}

/** A `timeoutFactor` of 1 gives the shortest timeouts, and `Infinity` the full ones. */
export function scaleTimeouts(deadlineMs: number, timeoutFactor: number): TimeoutScale {
  const upTo = (shortest: number, full: number) => Math.min(shortest * timeoutFactor, full);
  return {
    timeoutMs: upTo(600, deadlineMs) + HOST_MARGIN_MS,
    timeouts: {
      callbackMs: upTo(600, deadlineMs),
      idleMs: upTo(20, Math.min(1500, deadlineMs)),
      ioMs: upTo(300, deadlineMs),
      answerMs: upTo(10, Math.min(1000, deadlineMs)),
      closeMs: upTo(100, Math.min(1500, deadlineMs / 3)),
      // At about 25 µs each, this many fit into the deadline.
      requests: upTo(20_000, deadlineMs * 40),
    },
  };
}

export class InstrumentedDriver {
  /** The JavaScript of each of the driver's files, by path. */
  readonly files = new Map<string, string>();
  sources = new Sources([]);
  /** The agent of the worker that started last. */
  agent = new AgentClient(() => {});
  readonly #modules = new Map<number, DriverModule>();
  readonly #open: (timeoutMs: number) => Promise<DriverModule>;

  constructor(dut: DriverUnderTest, seed: number, workers: WorkerManager) {
    const instrument: InstrumentOptions = {
      url: new URL('../src/crashtest/agent/index.js', pathToFileURL(workerFile('crashtest'))).href,
      data: seed,
      transform: (code, file) => {
        this.files.set(file, code);
        return code;
      },
      connect: (link) => {
        const agent = (this.agent = new AgentClient((message) => link.send(message)));
        this.sources = link.sources;
        // SAFETY: only the agent holds the other end.
        return (message) => agent.receive(message as Observation);
      },
    };
    this.#open = (timeoutMs) =>
      workers.open(dut.module, process.cwd(), { ...dut.worker, timeoutMs, instrument });
  }

  mentions(pattern: RegExp): boolean {
    return [...this.files.values()].some((code) => pattern.test(code));
  }

  async module({ timeoutMs }: TimeoutScale): Promise<DriverModule> {
    const module = this.#modules.get(timeoutMs) ?? (await this.#open(timeoutMs));
    this.#modules.set(timeoutMs, module);
    return module;
  }
}
