import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { listening } from './servers.js';

/** A server with no EPSV and no REST. `answers` replace its own, by verb. Text is Latin-1. */
export async function startOldFtp(
  data: Buffer,
  { pasvAddress = '127,0,0,1', answers = {}, content = () => data } = {},
) {
  const commands = [];
  const server = createServer(async (socket) => {
    const say = (line: string) => socket.write(`${line}\r\n`);
    const usual = { USER: '331 more', PASS: '230 in', TYPE: '200 ok', SIZE: `213 ${data.length}` };
    let channel;
    say('220 hello');
    createInterface(socket.setEncoding('latin1'))
      .on('error', () => {})
      .on('line', async (line) => {
        const [verb] = line.split(' ');
        commands.push(line);
        if (answers[verb]) return say(answers[verb]());
        if (verb === 'PASV') {
          const passive = createServer();
          channel = new Promise((resolve) => passive.once('connection', resolve));
          const { port } = await listening(passive);
          say(`227 Entering Passive Mode (${pasvAddress},${port >> 8},${port & 255})`);
        } else if (verb === 'RETR') {
          say('150 sending');
          (await channel).end(content(), () => say('226 sent'));
        } else say(usual[verb] ?? '502 unknown');
      });
  });
  return { url: `ftp://127.0.0.1:${(await listening(server)).port}/`, commands };
}
