// The program behind `lookUpApart`. It answers each question from its parent with the system's resolver.
import { lookup } from 'node:dns';

export interface Question {
  id: number;
  name: string;
}

export type Answer = { id: number } & ({ ips: string[] } | { code: string | undefined; message: string });

// systemd sends the node's signals to every process of its service. If this one died, the node would ask by itself.
for (const signal of ['SIGTERM', 'SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'])
  process.on(signal, () => undefined);
// An exit would wait for the resolver.
const die = (): void => void process.kill(process.pid, 'SIGKILL');
if (!process.connected) die();
process.on('disconnect', die);
process.on('message', ({ id, name }: Question) => {
  lookup(name, { all: true }, (error, found) => {
    const answer = error ? { code: error.code, message: error.message } : { ips: found.map(({ address }) => address) };
    process.send!({ id, ...answer } satisfies Answer);
  });
});
