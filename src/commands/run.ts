import type { CommandModule } from 'yargs';
import { keepHeapSmall, withoutOptimiser } from '../base/small-heap.js';
import { loadSettings } from '../settings/load.js';
import { withSettingFlags } from './setting-flags.js';

export const runCommand: CommandModule = {
  command: ['run', '$0'],
  describe: 'Run the ultrapeer',
  builder: (yargs) => withSettingFlags(yargs),
  handler: runNode,
};

export async function runNode(flags: Record<string, unknown>): Promise<void> {
  keepHeapSmall();
  const loaded = await loadSettings(flags);
  const { runUntilStopped } = await withoutOptimiser(() => import('./run-until-stopped.js'));
  await runUntilStopped(loaded);
}
