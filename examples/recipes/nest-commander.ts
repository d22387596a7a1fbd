import { readFile } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { Command, CommandFactory, CommandRunner } from 'nest-commander';
import {
  ApplicationLifetime,
  OrderedLifecycleModule,
  runApplication,
} from 'nestjs-ordered-lifecycle';

@Command({ name: 'import', arguments: '<file>' })
class ImportCommand extends CommandRunner {
  constructor(private readonly lifetime: ApplicationLifetime) {
    super();
  }

  async run([file]: string[]) {
    const text = await readFile(file, 'utf8');
    for (const row of text.trim().split('\n')) {
      if (this.lifetime.stopping.aborted) return; // After SIGTERM, begin no new row.
      const saved = this.save(row);
      this.lifetime.track(saved, 'import'); // The shutdown waits for this row.
      await saved;
    }
  }

  private async save(row: string) {
    console.log(`Saving ${row}`);
    await setTimeout(300);
    console.log(`Saved ${row}`);
  }
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], providers: [ImportCommand] })
class AppModule {}

runApplication(() =>
  CommandFactory.run(AppModule, {
    logger: ['log', 'warn', 'error'], // By default, nest-commander turns the log off.
    // By default, it prints a command's error, and the exit code is 0.
    serviceErrorHandler: (error) => {
      throw error;
    },
  }),
);
