/** Wraps the `fs` functions that open and close descriptors. A descriptor has no async resource, so no hook sees one. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { driverSite, track } from '../resources.ts';
import { currentContext } from '../tasks.ts';

export function patchDescriptors(): void {
  const open = new Map<number, object>();
  const opening = () => {
    const [site, context] = [driverSite(), currentContext()];
    return (fd: number, isOpen = () => true) => {
      const token = {};
      open.set(fd, token);
      if (site) track('file descriptor', site, () => open.get(fd) === token && isOpen(), context);
    };
  };
  const around = <F extends object>(target: F, apply: NoInfer<ProxyHandler<F>['apply']> & {}): F =>
    new Proxy(target, { apply });
  const closing = (close: (...args: never[]) => unknown, self: unknown, args: number[]) => {
    open.delete(args[0] ?? -1);
    return Reflect.apply(close, self, args);
  };
  fs.close = around(fs.close, closing);
  fs.closeSync = around(fs.closeSync, closing);
  fs.openSync = around(fs.openSync, (openSync, self, args) => {
    const fd: number = Reflect.apply(openSync, self, args);
    const { ino } = fs.fstatSync(fd);
    // A socket or stream that adopts the descriptor closes it without `fs`.
    opening()(fd, () => inodeOf(fd) === ino);
    return fd;
  });
  fs.open = around(fs.open, (openFile, self, args) => {
    const [opened, callback] = [opening(), args.at(-1)];
    if (typeof callback !== 'function') return Reflect.apply(openFile, self, args);
    const done = (error: unknown, fd: number) => {
      if (!error) opened(fd, () => inodeOf(fd) !== undefined);
      callback(error, fd);
    };
    return Reflect.apply(openFile, self, [...args.slice(0, -1), done]);
  });
  fs.promises.open = around(fs.promises.open, async (openFile, self, args) => {
    const opened = opening();
    const file: fs.promises.FileHandle = await Reflect.apply(openFile, self, args);
    opened(file.fd, () => file.fd !== -1);
    return file;
  });
  syncBuiltinESMExports();
}

function inodeOf(fd: number): number | undefined {
  try {
    return fs.fstatSync(fd).ino;
  } catch {
    return undefined;
  }
}
