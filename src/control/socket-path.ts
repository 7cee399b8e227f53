/** Where control sockets live, and what may be done to a file that is already there. */
import { randomBytes } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { codeOf, InputError } from '../base/errors.ts';

/** The shortest `sun_path` of any Unix. Node cuts a longer path short without a word. */
const MAX_PATH_BYTES = 103;

/** `path` as `node:net` must be given it: there, a bare number would name a TCP port. */
export function socketAddress(path: string): string {
  const address = isAbsolute(path) ? path : `./${path}`;
  if (Buffer.byteLength(address) > MAX_PATH_BYTES) {
    throw new InputError(`${path}: a socket's path may have at most ${MAX_PATH_BYTES} bytes`);
  }
  return address;
}

function defaultFolder(): string {
  const runtime = process.env.XDG_RUNTIME_DIR;
  return runtime ? resolve(runtime, 'drivercore') : join(tmpdir(), `drivercore-${process.getuid?.()}`);
}

/** In a shared `/tmp`, someone else may have made the folder first, to pose as a host. */
function checkPrivate(folder: string): void {
  const stat = lstatSync(folder);
  if (!stat.isDirectory() || stat.uid !== process.getuid?.() || stat.mode & 0o077) {
    throw new InputError(`${folder}: not a folder that only you can use; remove it, or give --socket`);
  }
}

/** Whether `path` is a socket that nobody listens on any more. */
function isStale(path: string): Promise<boolean> {
  return new Promise((done) => {
    const probe = connect({ path: socketAddress(path) }, () => {
      probe.destroy();
      done(false);
    });
    probe.on('error', (error) => done(codeOf(error) === 'ECONNREFUSED'));
  });
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** The sockets of this user's runs. Those that killed runs left behind are removed. */
export async function defaultSockets(): Promise<string[]> {
  const folder = defaultFolder();
  if (!lstatSync(folder, { throwIfNoEntry: false })) return [];
  checkPrivate(folder);
  const live: string[] = [];
  for (const name of readdirSync(folder).filter((file) => /^\d+-[\da-f]+\.sock$/.test(file))) {
    const path = join(folder, name);
    if (!(await isStale(path))) live.push(path);
    // A socket also refuses between its host's `bind` and `listen`.
    else if (!isRunning(Number.parseInt(name))) rmSync(path, { force: true });
  }
  return live;
}

/** A free path among the default sockets. */
export async function newDefaultSocket(): Promise<string> {
  const folder = defaultFolder();
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  await defaultSockets();
  // Containers that share the folder may share a pid.
  return join(folder, `${process.pid}-${randomBytes(2).toString('hex')}.sock`);
}

/** Makes `path` free to listen on, removing nothing but a stale socket. */
export async function freeSocketPath(path: string): Promise<void> {
  if (!statSync(dirname(path), { throwIfNoEntry: false })?.isDirectory()) {
    throw new InputError(`${path}: its folder does not exist`, { code: 'ENOENT' });
  }
  const stat = lstatSync(path, { throwIfNoEntry: false });
  if (!stat) return;
  if (!stat.isSocket()) throw new InputError(`${path}: exists and is not a socket`, { code: 'EEXIST' });
  if (!(await isStale(path))) {
    throw new InputError(`${path}: in use by a running program`, { code: 'EADDRINUSE' });
  }
  rmSync(path, { force: true });
}
