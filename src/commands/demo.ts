import type { CommandModule } from 'yargs';
import { lossOf, textFlag } from './flag-values.js';

export const demoCommand: CommandModule<object, { json: boolean; loss: string }> = {
  command: 'demo',
  describe: 'Show one search on a small loopback mesh, with and without OSQH',
  builder: (yargs) =>
    yargs.options({
      loss: { ...textFlag, default: '0', describe: "Share of the searcher's datagrams to lose each way, such as 20%" },
      json: { type: 'boolean', default: false, describe: 'Print the measurements as JSON' },
    }),
  async handler({ json, loss }) {
    const share = lossOf(loss);
    const { runDemo } = await import('../demo/report.js');
    await runDemo(json, share);
  },
};
