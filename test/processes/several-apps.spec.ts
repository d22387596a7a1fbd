import { expect, it } from '@jest/globals';
import { fetchLocal, runCompiled } from '../support/programs.js';

it('a request to a mounted app is answered before either app is torn down', async () => {
  const program = runCompiled('test/programs/mounted-apps');
  const answer = fetchLocal(await program.port(), '/admin').then((each) => each.text());
  await program.waitFor(/entered/);
  expect([(await program.kill('SIGTERM')).code, await answer]).toEqual([0, 'answered']);
  expect(program.stdout.match(/(?<=^> )(answer|stop)/gm)).toEqual(['answer', 'stop', 'stop']);
});

it('the delays of two apps run at the same time', async () => {
  const program = runCompiled('test/programs/mounted-apps', [], { DELAY: '3s', DEADLINE: '5.9s' });
  await program.port();
  expect((await program.kill('SIGTERM')).code).toBe(0);
  expect(program.stdout.match(/Still serving|^> stop/gm)).toEqual([
    'Still serving',
    'Still serving',
    '> stop',
    '> stop',
  ]);
});
