export interface SysfsStat {
  readonly type: 'directory' | 'file' | 'link';
  readonly mode: number;
}

/** The device tree under Linux's paths, without `/sys`. */
export interface Sysfs {
  read(path: string): Promise<string>;
  /** For binary files, such as a PCI device's `config`. */
  readBytes(path: string): Promise<Uint8Array>;
  write(path: string, text: string): Promise<void>;
  /** The names in a folder, sorted. */
  list(path: string): Promise<string[]>;
  /** A link's target, relative to its folder. */
  readlink(path: string): Promise<string>;
  /** What `path` itself is: a link at its end is not followed. */
  lstat(path: string): Promise<SysfsStat>;
}
