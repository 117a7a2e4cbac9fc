import type { CommandModule } from 'yargs';
import { loadSettings } from '../settings/load.js';
import { withSettingFlags } from './setting-flags.js';

export const runCommand: CommandModule = {
  command: ['run', '$0'],
  describe: 'Run the ultrapeer',
  builder: (yargs) => withSettingFlags(yargs),
  async handler(flags) {
    const loaded = await loadSettings(flags);
    const { runUntilStopped } = await import('./run-until-stopped.js');
    await runUntilStopped(loaded);
  },
};
