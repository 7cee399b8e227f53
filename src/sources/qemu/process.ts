/**
 * A QEMU with no guest. Its files and sockets are inherited descriptors that have no name, and a second
 * process kills it if the host dies, so nothing is left behind however the host ends.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, ftruncateSync, openSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { codeOf, DriverError, messageOf } from '../../base/errors.ts';
import { RAM_END } from '../../hardware/layout.ts';

export const QEMU = 'qemu-system-x86_64';
const STDERR_KEPT = 4096;

const ARGUMENTS = [
  ['-nodefaults', '-no-user-config', '-display', 'none', '-accel', 'tcg'],
  ['-machine', 'pc,pit=off,hpet=off,memory-backend=ram', '-m', `${RAM_END >> 20}M`],
  ['-object', `memory-backend-file,id=ram,size=${RAM_END},mem-path=/dev/fd/3,share=on`],
  ['-bios', '/dev/fd/4'],
  ['-chardev', 'socket,id=qtest,fd=5', '-qtest', 'chardev:qtest', '-qtest-log', 'none'],
  ['-chardev', 'socket,id=qmp,fd=6', '-mon', 'chardev=qmp,mode=control'],
].flat();

/** Firmware that only halts. A real one would assign BARs behind our back. */
function haltingFirmware(): Uint8Array {
  const [cli, hlt, jmp] = [0xfa, 0xf4, 0xeb];
  const image = new Uint8Array(0x1_0000).fill(hlt);
  image.set([cli, hlt, jmp, -3], 0xfff0);
  return image;
}

function namelessFile(fill: (fd: number) => void): number {
  const path = join(tmpdir(), `drivercore-${randomUUID()}`);
  let fd: number | undefined;
  try {
    fd = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    fill(fd);
    return fd;
  } catch (cause) {
    if (fd !== undefined) closeSync(fd);
    const message = `QEMU's memory needs a file in ${tmpdir()}; set TMPDIR to a folder that can be written`;
    throw new DriverError(codeOf(cause), `${message} (${messageOf(cause)})`, { cause });
  }
}

function startFailure(cause: unknown): DriverError {
  const message =
    codeOf(cause) === 'ENOENT'
      ? `${QEMU} is not on PATH. Install it (on Debian or Ubuntu: apt install qemu-system-x86), ` +
        "or use the source 'simulated', which needs nothing"
      : `cannot start ${QEMU}: ${messageOf(cause)}`;
  return new DriverError(codeOf(cause), message, { cause });
}

/** QEMU outlives its sockets. This shell's input ends with the host; a line says that QEMU has exited. */
function startKiller(pid: number): ChildProcess {
  const killer = spawn('/bin/sh', ['-c', `read -r line || kill -9 ${pid}`], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  killer.stdin.on('error', () => {});
  return killer;
}

const closed = (child: ChildProcess) => new Promise((resolve) => child.once('close', resolve));

export class QemuProcess {
  readonly pid: number;
  readonly qtest: Duplex;
  readonly qmp: Duplex;
  /** The guest's memory: an offset in it is a bus address. It stays open until `close`. */
  readonly ram: number;
  /** Resolves when it has exited, with why. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;
  #reason: string | undefined;

  static async start(): Promise<QemuProcess> {
    if (process.platform === 'win32') {
      throw new DriverError('EOPNOTSUPP', "the source 'qemu' does not run on Windows; use 'simulated'");
    }
    const ram = namelessFile((fd) => ftruncateSync(fd, RAM_END));
    let firmware: number | undefined;
    try {
      firmware = namelessFile((fd) => writeSync(fd, haltingFirmware()));
      // Detached, so that Ctrl-C reaches the host alone, whose drivers then still have devices to stop.
      const child = spawn(QEMU, ARGUMENTS, {
        stdio: ['ignore', 'ignore', 'pipe', ram, firmware, 'pipe', 'pipe'],
        detached: true,
      });
      if (child.pid === undefined) throw startFailure((await once(child, 'error'))[0]);
      return new QemuProcess(child, child.pid, ram);
    } catch (error) {
      closeSync(ram);
      throw error;
    } finally {
      if (firmware !== undefined) closeSync(firmware);
    }
  }

  private constructor(child: ChildProcess, pid: number, ram: number) {
    const killer = startKiller(pid).on('error', (error) => this.kill(`needs /bin/sh: ${error.message}`));
    this.#child = child;
    this.pid = pid;
    this.ram = ram;
    // SAFETY: the last two descriptors were asked for as pipes, which Node makes sockets.
    [this.qtest, this.qmp] = child.stdio.slice(-2) as [Duplex, Duplex];
    // A socket fails only because QEMU is ending, which `ended` tells.
    for (const socket of [this.qtest, this.qmp]) socket.on('error', () => {});
    let stderr = '';
    child.stderr?.on('data', (chunk) => (stderr = `${stderr}${chunk}`.slice(0, STDERR_KEPT)));
    child.once('exit', () => killer.stdin?.end('\n'));
    this.ended = Promise.all([closed(child), closed(killer)]).then(() => {
      const how = child.signalCode
        ? `was ended by ${child.signalCode}`
        : `exited with code ${child.exitCode}`;
      // After a fatal error it dumps the processor's registers.
      const said = stderr
        .split(/^CPU #/m)[0]
        ?.trim()
        .replaceAll('\n', '; ');
      return `QEMU ${this.#reason ?? how}${said ? `: ${said}` : ''}`;
    });
  }

  /** `reason` goes on from "QEMU". */
  kill(reason: string): void {
    if (this.#child.kill('SIGKILL')) this.#reason ??= reason;
  }

  async close(): Promise<void> {
    this.kill('was closed');
    await this.ended;
    closeSync(this.ram);
  }
}
