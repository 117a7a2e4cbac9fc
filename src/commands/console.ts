import { buffer } from 'node:stream/consumers';
import type { CommandModule } from 'yargs';
import { errorMessage, UsageError } from '../base/errors.js';
import { silentLog } from '../base/log.js';
import { loadSettings } from '../settings/load.js';
import { withSettingFlags } from './setting-flags.js';

/** nohup leaves standard input unreadable. */
function refuseScript(error: unknown): never {
  throw new UsageError(`cannot read commands from standard input (${errorMessage(error)}); name one, such as status`);
}

export const consoleCommand: CommandModule = {
  command: 'console [command..]',
  describe: 'Inspect or steer a running node',
  builder: (yargs) =>
    withSettingFlags(yargs, ['dataDir', 'adminHost', 'adminPort'])
      .positional('command', {
        type: 'string',
        describe: 'Such as status, peers, top or help. With none: a prompt, or a script on standard input',
      })
      .option('json', { type: 'boolean', describe: 'Print JSON' }),
  async handler(flags) {
    const { consoleAddressFile, reachableAt } = await import('../admin/console/access.js');
    const { Terminal } = await import('../admin/console/terminal.js');
    const { settings } = await loadSettings(flags);
    const running = await consoleAddressFile(settings.dataDir, silentLog)
      .load()
      .catch(() => undefined);
    // What the running node has recorded beats a file or a variable, which its own flags may have overridden.
    const ip = flags.adminHost === undefined && running ? running.ip : settings.adminHost;
    const port =
      (flags.adminPort === undefined || settings.adminPort === 0) && running ? running.port : settings.adminPort;

    const line = (flags.command as string[] | undefined)?.join(' ');
    const script = line || process.stdin.isTTY ? undefined : await buffer(process.stdin).catch(refuseScript);
    const terminal = await Terminal.open(reachableAt({ ip, port }), settings.dataDir, flags.json === true);
    if (line) process.exitCode = await terminal.runAll([line]);
    else if (script) process.exitCode = await terminal.runScript(script);
    else await terminal.interact();
  },
};
