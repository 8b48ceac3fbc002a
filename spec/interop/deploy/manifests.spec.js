// No cluster runs here. These specs read the manifests, and do to the example what the platform would.
import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { ask } from '../../support/admin.js';
import { tempFolder } from '../../support/files.js';
import { hasSettled, rejection } from '../../support/promises.js';
import { afterSpec } from '../../support/teardown.js';
import { parseYaml } from '../tools/index.js';
import { buildImage, examplePath, startContainer } from './container.js';
import { CLEANUP_LINE, expectCleanExit, holdRequest, portOf } from './service.js';

function readPod(file) {
  const pod = parseYaml(readFileSync(examplePath(file), 'utf8')).spec.template.spec;
  const [container] = pod.containers;
  const env = Object.fromEntries(container.env.map(({ name, value }) => [name, value]));
  const longestStop = Number(env.DRAIN_DELAY_MS) + Number(env.GRACE_MS) + Number(env.CLEANUP_TIMEOUT_MS);
  return { ...pod, ...container, env, longestStop };
}

function killAfter(container, seconds) {
  const timer = setTimeout(() => container.killGroup('SIGKILL'), seconds * 1000);
  afterSpec(() => clearTimeout(timer));
}

/** Starts the pod's container with free ports for its named ones, and a temporary folder for its volume. */
async function startPod(pod) {
  const [mount, folder] = [pod.volumeMounts?.[0].mountPath, tempFolder()];
  const mounted = (value) => (value === mount ? folder : value);
  const env = Object.fromEntries(Object.entries(pod.env).map(([name, value]) => [name, mounted(value)]));
  const container = startContainer({ ...env, ADMIN_PORT: 0 });
  const ports = { http: await portOf(container), admin: await portOf(container, 'admin') };

  const get = async ({ port, path, httpHeaders = [] }) => {
    const headers = Object.fromEntries(httpHeaders.map(({ name, value }) => [name, value]));
    return (await ask(ports[port], path, { headers })).status;
  };
  return {
    container,
    ports,
    probe: () => Promise.all([pod.livenessProbe, pod.readinessProbe].map(({ httpGet }) => get(httpGet))),
    runHook: async () => {
      const { exec, httpGet } = pod.lifecycle?.preStop ?? {};
      if (httpGet) return get(httpGet);
      if (!exec) return 'no hook';
      const { code, signal } = await container.exec(exec.command.map(mounted)).exited;
      return signal ?? code;
    },
  };
}

function sendSigterm(container) {
  try {
    container.kill('SIGTERM');
  } catch {
    // After a hook, the container may be gone already.
  }
}

describe('Kubernetes', () => {
  for (const { name, cause, hookResults } of [
    { name: 'sigterm', cause: 'SIGTERM', hookResults: ['no hook'] },
    // When PID 1 exits, the kernel kills whatever else is in the container, a hook that has yet to notice included.
    { name: 'prestop-exec', cause: 'the stop file', hookResults: [0, 'SIGKILL'] },
    { name: 'prestop-http', cause: 'an HTTP request', hookResults: [200] },
  ]) {
    describe(`${name}.yaml`, () => {
      const read = () => readPod(`kubernetes/${name}.yaml`);

      it('has time budgets that add up, and names the ports that the service uses', () => {
        const pod = read();
        const command = pod.lifecycle?.preStop.exec?.command;
        const allowed = pod.terminationGracePeriodSeconds;
        const waited = command ? Number(command[command.indexOf('--timeout') + 1]) : allowed;
        expect(pod.longestStop / 1000).to.be.below(waited);
        expect(waited).to.be.at.most(allowed);
        expect(pod.ports).to.eql([
          { name: 'http', containerPort: Number(buildImage().env.PORT) },
          { name: 'admin', containerPort: Number(pod.env.ADMIN_PORT) },
        ]);
      });

      it("loses no request in the kubelet's sequence, with any hook delivered twice", async () => {
        const pod = read();
        const { container, ports, probe, runHook } = await startPod(pod);
        expect(await probe()).to.eql([200, 200]);
        const held = await holdRequest(ports.http);

        killAfter(container, pod.terminationGracePeriodSeconds);
        const hooks = Promise.all([runHook(), runHook()]).finally(() => sendSigterm(container));
        await container.waitFor(new RegExp(`stopping \\(${cause}\\)`));
        expect(await probe()).to.eql([200, 503]);
        expect(await ask(ports.http, '/'), 'a request that was routed late').to.include({ status: 200 });

        await container.waitFor(/draining/);
        expect(await probe()).to.eql([200, 503]);
        expect(await rejection(ask(ports.http, '/'))).to.include({ code: 'ECONNREFUSED' });
        expect(await hasSettled(hooks)).to.equal(!pod.lifecycle);
        await held.finish();

        await expectCleanExit(container);
        for (const result of await hooks) expect(result).to.be.oneOf(hookResults);
      });
    });
  }
});

describe('Cloud Run', () => {
  const SECONDS_TO_SIGKILL = 10;

  it('cuts a request that never ends, and has cleaned up before SIGKILL is due', async () => {
    const service = readPod('cloud-run.yaml');
    expect(service.longestStop / 1000).to.be.below(SECONDS_TO_SIGKILL);
    const container = startContainer(service.env);
    const port = await portOf(container);
    const [brief, endless] = [await holdRequest(port), await holdRequest(port)];

    container.kill('SIGTERM');
    killAfter(container, SECONDS_TO_SIGKILL);
    await container.waitFor(/draining/);
    await brief.finish();

    const { code, stdout, stderr } = await container.exited;
    expect([code, await endless.answer]).to.eql([143, 'ECONNRESET']);
    expect(stdout).to.include(CLEANUP_LINE);
    expect(stderr).to.match(/cancelled:[^]*POST \/echo/);
  });
});
