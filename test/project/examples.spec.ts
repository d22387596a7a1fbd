import { expect, it, jest } from '@jest/globals';
import { Checkout, CheckoutModule } from '../../examples/collections.js';
import { built, PaymentsModule } from '../../examples/construction.js';
import { observe, PollingModule, WithoutWorkers } from '../../examples/lifecycle.js';
import { boot } from '../support/apps.js';
import { runCompiled } from '../support/programs.js';

it('the quick start stops its phases in reverse on SIGTERM', async () => {
  const program = runCompiled('examples/quick-start', [], { PORT: '0' });
  await program.waitFor(/successfully started/);
  await program.kill('SIGTERM');
  expect(program.output).toMatch(
    /Started .*Database.*Started .*Mailer.*Stopped .*Mailer.*Stopped .*Database/s,
  );
});

it('the collections example has its checks in order', async () => {
  const app = await boot({ imports: [CheckoutModule] });
  expect([...app.get(Checkout).byKey.keys()]).toEqual(['minimum', 'StockCheck', 'fraud']);
  expect([0, 5, 13, 101].map(app.get('accepts'))).toEqual([false, true, false, false]);
});

it('the construction example builds in order', async () => {
  await boot({ imports: [PaymentsModule] });
  expect(built).toEqual(['secrets', 'tracing', 'payments']);
});

it('the lifecycle example stops the poller while the pool is open', async () => {
  const print = jest.spyOn(console, 'log').mockImplementation(() => {});
  const app = await boot({ imports: [PollingModule] });
  observe(app.processor);
  await app.close();
  expect(print.mock.calls.flat().join('\n')).toMatch(
    /^Start\n.*The pool is open: true\nPoller took .*Pool took/s,
  );
});

it('the subclass example leaves the workers out', async () => {
  const { processor } = await boot({
    imports: [PollingModule],
    options: { processor: WithoutWorkers },
  });
  expect(processor.status().map(({ name }) => name)).toEqual(['Pool']);
});
