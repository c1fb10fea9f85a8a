// Moving the trees of bind-mounted data out of a project, which a helper does as it starts.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { keepBeside, manifestsOf } from '../projects/support.mjs';
import { arm, disarm, expectNoLeftovers, settled } from './harness.mjs';

const dockerHost = useDockerHost({ type: 'ext4' });

test(
  'a kill at any step leaves every tree where its manifest finds it',
  { timeout: 600_000 },
  async () => {
    const top = dockerHost.filesystem.path;
    const box = await runFiles('moved', {
      volumes: [`${top}/project/one/a:/a`, `${top}/project/two/b:/b`],
      args: ['-l', 'rewind.mounts=/a,/b', '-l', 'rewind.standby=off'],
    });
    for (const mount of ['/a', '/b']) await box.write(mount, `${mount}/value`);
    const { id } = await rewindJson('snapshot', 'moved');
    await rewindJson('verify', 'moved', '--record');

    const steps = [];
    do {
      await settled();
      await rewind(['helper', 'stop']);
      keepBeside(dockerHost, 'moved');
      arm({ except: steps });
      await rewind(['list']);
      await settled();
      steps.push(disarm());

      const step = `Killed after ${steps.at(-1)}`;
      const { snapshots } = await ask('verify', { container: 'moved' });
      expect(snapshots, step).toMatchObject([{ status: 'intact', snapshot: { id } }]);
      expect(
        ['one', 'two'].flatMap((each) => fs.readdirSync(`${top}/project/${each}`)),
        step,
      ).toEqual(['a', 'b']);
      const [{ manifest }] = manifestsOf(dockerHost, 'moved');
      expect(
        manifest.mounts.map(({ depot, movingFrom }) => movingFrom ?? depot),
        step,
      ).toEqual(Array(2).fill(`${top}/.rewind`));
      expectNoLeftovers(dockerHost);
    } while (steps.at(-1) !== undefined);
    expect(steps.join('\n')).toMatch(/rename \S+\/0 \S+\/0\n[^]*rename \S+\/1 \S+\/1\n/);

    await box.write('wrecked', '/b/value');
    await rewindJson('restore', 'moved');
    expect([await box.read('/a/value'), await box.read('/b/value')]).toEqual(['/a', '/b']);
  },
);
