import { createRequire } from 'node:module';

/** This package's own `package.json`. */
export const packageJson: {
  readonly version: string;
  readonly devDependencies: Readonly<Record<string, string>>;
} = createRequire(import.meta.url)('drivercore/package.json');
