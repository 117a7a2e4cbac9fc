import { setTimeout as sleep } from 'node:timers/promises';
import { reachableAt } from '../admin/console/access.js';
import { atLogLevel } from '../admin/log-level.js';
import { createLog } from '../admin/logging.js';
import type { Log } from '../base/log.js';
import { formatTable } from '../base/table.js';
import { VERSION } from '../base/version.js';
import { Service } from '../service.js';
import { DOUBTFUL_SETTING, type LoadedSettings } from '../settings/load.js';
import { formatEndpoint } from '../wire/address.js';
import { asShellWord, withSecondNodeAdvice } from './second-node.js';
import { whenSignalIsIgnored } from './signals.js';

// Together they keep the promise to exit within 5 s.
const STOP_LIMIT_MS = 4400;
const LOG_FLUSH_LIMIT_MS = 200;

/** Ends the process. */
export async function runUntilStopped(loaded: LoadedSettings): Promise<never> {
  const { settings, strayVariables, warnings } = loaded;
  const output = createLog(process.stdout);
  const log = atLogLevel(output, settings);
  for (const variable of strayVariables) log.warn({ variable }, 'ignoring a variable that is no setting');
  for (const detail of warnings) log.warn({ detail }, DOUBTFUL_SETTING);

  let requestStop!: (reason: string) => void;
  const stopRequested = new Promise<string>((resolve) => (requestStop = resolve));
  // A repeat changes nothing: under `npm start`, one Ctrl-C arrives twice.
  process.on('SIGINT', requestStop).on('SIGTERM', requestStop);
  whenSignalIsIgnored((signal) => log.info({ signal }, `ignoring a ${signal === 'SIGHUP' ? 'hang-up' : 'signal'}`));

  const service = await Service.start(settings, {
    log: output,
    withConsole: true,
    onShutdown: () => requestStop('console'),
  }).catch((error: unknown) => {
    throw withSecondNodeAdvice(error, loaded);
  });
  service.node.network.allowNaps(service.node.clock);
  if (settings.logLevel !== 'silent') announce(service, loaded, output);

  log.info({ reason: await stopRequested }, 'stopping');
  const inTime = await Promise.race([service.stop().then(() => true), sleep(STOP_LIMIT_MS, false)]);
  if (inTime) log.info({}, 'stopped');
  else log.warn({}, 'stopped without waiting for the last writes');
  await Promise.race([new Promise((resolve) => process.stdout.write('', resolve)), sleep(LOG_FLUSH_LIMIT_MS)]);
  process.exit(0);
}

/** Says where the node listens and what to try next. A script that asked for port 0 needs it at any log level. */
function announce(service: Service, { settings, origins }: LoadedSettings, log: Log): void {
  const address = formatEndpoint(service.node.address);
  const admin = service.console!.address;
  const metrics = service.metrics && formatEndpoint(service.metrics.address);
  const folder = asShellWord(settings.dataDir);
  const consoleCommand = `osqh console${origins.dataDir ? ` --data-dir ${folder}` : ''}`;
  const telnetCommand = `telnet ${reachableAt(admin).ip} ${admin.port}`;
  if (!process.stdout.isTTY) {
    const fields = {
      event: 'listening',
      version: VERSION,
      address,
      console: formatEndpoint(admin),
      metrics,
      dataDir: settings.dataDir,
    };
    return log.info(fields, `listening on ${address}; try ${consoleCommand} or ${telnetCommand}`);
  }
  const rows = [
    ['  Console', `${consoleCommand}, or ${telnetCommand}`],
    ...(metrics ? [['  Status', `http://${metrics}/, and /metrics for Prometheus`]] : []),
    ['  Data', settings.dataDir],
    ['  Next', 'osqh demo shows the shortcut at work; Ctrl-C stops the node'],
  ];
  if (!settings.join && settings.connect.length === 0) {
    rows.push(['  Peers', 'it dials nobody: add --connect HOST:PORT, or --join for the public network']);
  }
  console.log(
    `osqh ${VERSION} is listening on ${address}, TCP and UDP\n\n${formatTable(undefined, rows).join('\n')}\n`,
  );
}
