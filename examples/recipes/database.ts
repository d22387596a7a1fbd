import { setTimeout } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';

/** Stands for a real client: it is slow to connect, and refuses work while it is not connected. */
@Phase(Phases.INFRASTRUCTURE)
@Injectable()
export class Database {
  private isOpen = false;

  async start(): Promise<void> {
    await setTimeout(300);
    this.isOpen = true;
    console.log('database: open');
  }

  stop(): void {
    this.isOpen = false;
    console.log('database: closed');
  }

  async write(row: string): Promise<void> {
    console.log(`database: writing ${row}`);
    const wasOpen = this.isOpen;
    await setTimeout(300);
    console.log(wasOpen && this.isOpen ? `database: wrote ${row}` : `database: LOST ${row}`);
  }
}
