import { join } from 'node:path';
import type { Log } from '../../base/log.js';
import { StateFile, type StateFormat } from '../../base/state-file.js';

export interface MonthOfTraffic {
  /** Such as `2026-12`, in UTC. */
  month: string;
  sent: number;
  received: number;
}

export interface TrafficStore {
  /** What the last run left. */
  readonly stored: MonthOfTraffic | undefined;
  /** False if it failed. */
  save(traffic: MonthOfTraffic): Promise<boolean>;
}

const isCount = (value: unknown): value is number => typeof value === 'number' && value >= 0 && value < Infinity;

const FORMAT: StateFormat<MonthOfTraffic> = {
  version: 1,
  read({ month, sent, received }) {
    if (typeof month !== 'string' || !/^\d{4}-(0[1-9]|1[0-2])$/.test(month)) throw new Error('it names no month');
    if (!isCount(sent) || !isCount(received)) throw new Error('it has no totals');
    return { month, sent, received };
  },
};

/** `traffic.json`. With no data folder, nothing is kept. */
export async function openTrafficStore(dataDir: string | undefined, log: Log): Promise<TrafficStore> {
  const file = dataDir ? new StateFile(join(dataDir, 'traffic.json'), FORMAT, log) : undefined;
  return { stored: await file?.load(), save: async (traffic) => (await file?.save(traffic)) ?? true };
}
