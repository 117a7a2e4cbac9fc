import type { CommandModule } from 'yargs';

export const demoCommand: CommandModule<object, { json: boolean }> = {
  command: 'demo',
  describe: 'Show one search on a small loopback mesh, with and without OSQH',
  builder: (yargs) =>
    yargs.options({ json: { type: 'boolean', default: false, describe: 'Print the measurements as JSON' } }),
  async handler({ json }) {
    const { runDemo } = await import('../demo/report.js');
    await runDemo(json);
  },
};
