import type { Statistics } from './admin/statistics.js';
import { type Log, silentLog } from './base/log.js';
import { Service } from './service.js';
import type { Settings } from './settings/declarations.js';
import { DOUBTFUL_SETTING, settingsFromOptions } from './settings/load.js';

export type { Statistics };

/**
 * The settings of `osqh run`, in camel case. Durations and sizes may carry units: `'2s'`, `'64MiB'`. Unlike the
 * command, the node keeps nothing on disk without `dataDir`, and opens no console without `adminPort`.
 */
export type NodeOptions = {
  [Name in keyof Settings]?: Settings[Name] | (number extends Settings[Name] ? string : never);
} & {
  /** A pino logger, or anything with these four methods. Nothing is logged without it. */
  log?: Log;
};

export interface RunningNode {
  /** The Gnutella port, TCP and UDP. */
  readonly port: number;
  readonly adminPort: number | undefined;
  readonly metricsPort: number | undefined;
  /** A copy of the counters, as plain JSON. */
  statistics(): Statistics;
  /** Sends the buffered hits by TCP, says Bye, saves the state and closes every socket. */
  stop(): Promise<void>;
}

/** Resolves once the node listens. Rejects for a bad option, a port in use or a data folder in use. */
export async function startNode({ log = silentLog, ...options }: NodeOptions = {}): Promise<RunningNode> {
  const settings = settingsFromOptions(options, (detail) => log.warn({ detail }, DOUBTFUL_SETTING));
  const service = await Service.start(settings, {
    log,
    withConsole: options.adminPort !== undefined,
  });
  return {
    port: service.node.address.port,
    adminPort: service.console?.address.port,
    metricsPort: service.metrics?.address.port,
    statistics: () => service.statistics(),
    stop: () => service.stop(),
  };
}
