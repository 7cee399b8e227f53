/**
 * What a worker starts from: Node, and drivercore's own files. An upgrade may replace or remove either while the host
 * runs, and a worker of another version would not understand it. So the files are kept in memory, and once they have
 * changed on disk, workers start from a copy in a temporary folder.
 */
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { packageFolder } from '../../base/worker-file.ts';
import type { Program, Route } from '../../transport/program.ts';
import { Stamps, statOf } from '../loader/disk.ts';

export const RUNTIME_FOLDER = packageFolder;
const COMLINK_ENTRY = 'comlink/dist/esm/comlink.mjs';
export const COMLINK = createRequire(import.meta.url).resolve(COMLINK_ENTRY);
/** The workers' entries, and all that `drivercore/driver` and `drivercore/rwsem` import. */
const FOLDERS = ['dist/workers', 'dist/src/driver', 'dist/src/base', 'dist/src/sync'];

export const workerIn = (runtime: string, name: string) => join(runtime, `dist/workers/${name}.js`);

/** The executable of this process. Linux keeps a way to it when its path leads to another file, or to none. */
export function runningNode(): string {
  const link = `/proc/${process.pid}/exe`;
  const [running, onDisk] = [statOf(link), statOf(process.execPath)];
  return running && running.ino !== onDisk?.ino ? link : process.execPath;
}

function readInstalled() {
  const scriptsIn = (folder: string) =>
    readdirSync(join(packageFolder, folder)).flatMap((name) =>
      name.endsWith('.js') ? join(folder, name) : [],
    );
  const stamps = new Stamps();
  const read = (file: string) => {
    stamps.add(file);
    return readFileSync(file);
  };
  const names = ['package.json', ...FOLDERS.flatMap(scriptsIn)];
  const files = new Map(names.map((name) => [name, read(join(packageFolder, name))]));
  return { stamps, files: files.set(join('node_modules', COMLINK_ENTRY), read(COMLINK)) };
}

const installed = readInstalled();

export class RuntimeFiles {
  #folder = RUNTIME_FOLDER;
  #stamps = installed.stamps;
  #remove = () => {};

  /** A folder that holds the files as they were when the host started. */
  folder(): string {
    try {
      // A copy can change too: some systems clear out old temporary files.
      if (this.#stamps.changed) this.#copy();
    } catch {
      // With nowhere to write, the files on disk are the best there is.
    }
    return this.#folder;
  }

  close(): void {
    process.off('exit', this.#remove);
    this.#remove();
  }

  #copy(): void {
    this.close();
    this.#folder = RUNTIME_FOLDER;
    const folder = realpathSync(mkdtempSync(join(tmpdir(), 'drivercore-runtime-')));
    this.#remove = () => rmSync(folder, { recursive: true, force: true });
    process.on('exit', this.#remove);
    const stamps = new Stamps();
    for (const [name, bytes] of installed.files) {
      const file = join(folder, name);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, bytes);
      stamps.add(file);
    }
    this.#folder = folder;
    this.#stamps = stamps;
  }
}

/** Leads a program's imports of drivercore to `runtime`, so that the driver meets the classes that its worker has. */
export function runningFrom(runtime: string, program: Program): Program {
  if (runtime === RUNTIME_FOLDER) return program;
  const moved = (route: Route): Route => {
    const name = route.url.startsWith('file:') ? relative(packageFolder, fileURLToPath(route.url)) : '';
    return installed.files.has(name) ? { url: pathToFileURL(join(runtime, name)).href, forced: true } : route;
  };
  const routes = new Map([...program.routes].map(([key, route]) => [key, moved(route)]));
  return { ...program, routes, needsHooks: true };
}
