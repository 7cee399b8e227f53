/** All that the core knows of hardware: a device may have some, and each binding gets one session on it. */

export interface HardwareClient {
  /** Runs the driver's interrupt handlers; true when one claimed the interrupt. False once the driver is gone. */
  interrupt(): Promise<boolean>;
  /** Logs a warning about this binding. */
  report(message: string): void;
}

export interface HardwareSession {
  /** Serves one request, in the order given. It comes from the driver's worker unchecked. */
  request(request: unknown): Promise<unknown>;
  /** The hardware is gone: from now on reads give all ones. */
  unplug(): void;
  /** Stops DMA, masks the interrupt, and only then frees what the binding held. It never rejects. */
  close(): Promise<void>;
}

export interface DeviceHardware {
  /** The core opens a session only after the previous one has closed. */
  open(client: HardwareClient): HardwareSession;
  /** What the device would go on doing with no driver, where that can be told. */
  running?(): string | undefined;
}
