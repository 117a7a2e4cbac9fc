import { UsageError } from '../../base/errors.js';
import { formatTable } from '../../base/table.js';
import { likelyMeant } from '../../settings/nearest.js';
import { type Command, paragraphs, said } from './command.js';
import { dht, sources } from './commands/dht.js';
import { drops, osqh, status, traffic } from './commands/overview.js';
import { ban, bans, connect, drop, hosts, peer, peers, unban } from './commands/peers.js';
import { buffers, query } from './commands/queries.js';
import { record } from './commands/record.js';
import { config, set } from './commands/settings.js';
import { queue, rescan, shares, uploads } from './commands/sharing.js';
import { top } from './commands/top.js';
import { trace } from './commands/trace.js';

const GROUP_HEADINGS: Record<Command['group'], string> = {
  look: 'To look',
  watch: 'To watch',
  change: 'To change (after auth)',
  session: 'This session',
};

const ALIASES = new Map([
  ['?', 'help'],
  ['exit', 'quit'],
]);

const help: Command = {
  usage: 'help [COMMAND]',
  help: 'The commands, or one of them',
  group: 'look',
  run(_context, name?) {
    const listed = name === undefined ? COMMANDS : [commandNamed(name)];
    const lines = formatTable(
      undefined,
      listed.map(({ usage, help }) => [`  ${usage}`, help]),
    );
    const groups = Object.entries(GROUP_HEADINGS).map(([group, heading]) => {
      const own = lines.filter((_, index) => listed[index]!.group === group);
      return own.length > 0 ? [heading, ...own] : [];
    });
    return {
      json: listed.map((command) => ({
        name: nameOf(command),
        usage: command.usage,
        group: command.group,
        help: command.help,
      })),
      lines: () => paragraphs(...groups, ['Add --json to any command for its JSON form.']),
    };
  },
};

const shutdown: Command = {
  usage: 'shutdown',
  help: 'Send the buffered hits by TCP, say Bye, save the state and stop',
  group: 'change',
  run: () => ({ ...said({ stopping: true }, 'Shutting down.'), next: 'shutdown' }),
};

const auth: Command = {
  usage: 'auth TOKEN',
  help: 'Log in with the token from admin-token in the data folder',
  group: 'session',
  run({ logIn }, token) {
    logIn(token);
    return said({ loggedIn: true }, 'Logged in.');
  },
};

const quit: Command = {
  usage: 'quit',
  help: 'Leave; so does Ctrl-D',
  group: 'session',
  run: () => ({ ...said({ bye: true }, 'Bye.'), next: 'close' }),
};

export const COMMANDS: readonly Command[] = [
  ...[status, peers, peer, osqh, buffers, query, traffic, drops, hosts, bans, shares, uploads, queue, config, help],
  ...[dht, sources],
  ...[top, trace],
  ...[connect, drop, ban, unban, set, record, rescan, shutdown],
  ...[auth, quit],
];

export const nameOf = ({ usage }: Command): string => usage.split(' ')[0]!;

function commandNamed(typed: string): Command {
  const name = ALIASES.get(typed.toLowerCase()) ?? typed.toLowerCase();
  const command = COMMANDS.find((other) => nameOf(other) === name);
  if (command) return command;
  const meant = likelyMeant(name, COMMANDS.map(nameOf));
  throw new UsageError(`unknown command "${typed}"; ${meant ? `did you mean ${meant}?` : 'try help'}`);
}

/** The words of a line, without the `--json` (or a last word `json`) that asks for the JSON form. */
export function splitLine(line: string): { words: string[]; json: boolean } {
  const all = line.split(/\s+/).filter(Boolean);
  const words = all.filter(
    (word, at) => !/^--json$/i.test(word) && !(at > 0 && at === all.length - 1 && /^json$/i.test(word)),
  );
  return { words, json: words.length < all.length };
}

/** Throws a `UsageError` unless the words name a command and give it the arguments that it takes. */
export function resolveCommand([name = '', ...args]: string[]): { command: Command; args: string[] } {
  const command = commandNamed(name);
  const parameters = command.usage.split(' ').slice(1);
  const required = parameters.filter((parameter) => !parameter.startsWith('['));
  if (args.length < required.length || args.length > parameters.length)
    throw new UsageError(`the form is: ${command.usage}`);
  return { command, args };
}
