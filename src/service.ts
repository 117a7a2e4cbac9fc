import { consoleAddressFile, ensureToken, forgetConsoleAddress } from './admin/console/access.js';
import { startConsole } from './admin/console/server.js';
import { type FolderLock, lockDataFolder } from './admin/folder-lock.js';
import type { Listener } from './admin/listen.js';
import { atLogLevel } from './admin/log-level.js';
import { noConsoleRefusals, type Statistics, statisticsOf } from './admin/statistics.js';
import type { Log } from './base/log.js';
import { UltrapeerNode } from './node.js';
import type { Settings } from './settings/declarations.js';

export interface ServiceOptions {
  log: Log;
  withConsole: boolean;
  /** The console's `shutdown` has begun to stop the service. */
  onShutdown?: () => void;
}

/** A node with what an operator needs around it: the lock on its data folder, the console and the metrics. */
export class Service {
  console: Listener | undefined;
  metrics: Listener | undefined;

  private readonly consoleRefusals = noConsoleRefusals();
  private stopped: Promise<void> | undefined;

  private constructor(
    readonly node: UltrapeerNode,
    private readonly lock: FolderLock | undefined,
  ) {}

  /** Leaves nothing open when it rejects. */
  static async start(settings: Settings, options: ServiceOptions): Promise<Service> {
    const log = atLogLevel(options.log, settings);
    const lock = settings.dataDir === undefined ? undefined : await lockDataFolder(settings.dataDir);
    let service: Service | undefined;
    try {
      service = new Service(await UltrapeerNode.start(settings, log), lock);
      if (options.withConsole) await service.openConsole(log, options.onShutdown);
      if (settings.metricsPort !== undefined) {
        const { startMetricsServer } = await import('./admin/metrics-server.js');
        service.metrics = await startMetricsServer({ ip: settings.metricsHost, port: settings.metricsPort }, service);
      }
      return service;
    } catch (error) {
      await service?.node.recording?.discard();
      await service?.stop();
      lock?.release();
      throw error;
    }
  }

  get stopping(): boolean {
    return this.stopped !== undefined;
  }

  statistics(): Statistics {
    return statisticsOf(this.node, this.consoleRefusals);
  }

  stop(): Promise<void> {
    return (this.stopped ??= this.shutDown());
  }

  private async openConsole(log: Log, onShutdown?: () => void): Promise<void> {
    const { dataDir } = this.node.settings;
    this.console = await startConsole({
      node: this.node,
      log,
      token: await ensureToken(dataDir, log),
      refusals: this.consoleRefusals,
      statistics: () => this.statistics(),
      shutdown: () => {
        void this.stop();
        onShutdown?.();
      },
    });
    if (dataDir !== undefined) await consoleAddressFile(dataDir, log).save(this.console.address);
  }

  private async shutDown(): Promise<void> {
    const { dataDir } = this.node.settings;
    try {
      await this.node.stop();
      if (dataDir !== undefined) await forgetConsoleAddress(dataDir);
    } finally {
      this.lock?.release();
      this.metrics?.close();
      this.console?.close();
    }
  }
}
