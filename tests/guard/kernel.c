/* The kernel's writes into and beside guarded data. */
#include "guarding.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <setjmp.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/utsname.h>

static const char text[] = "sixteen bytes..";
static int ends[2];

static void connect_ends(void) { CHECK_EQ(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0); }

static void send_text(void) { CHECK_EQ(write(ends[1], text, sizeof text), sizeof text); }

static int file_with_text(void) {
    int file = open("text", O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(pwrite(file, text, sizeof text, 0), sizeof text);
    return file;
}

static void by_read(void *at) { CHECK_EQ(read(ends[0], at, 100), sizeof text); }

static void by_recv(void *at) { CHECK_EQ(recv(ends[0], at, 100, 0), sizeof text); }

static void by_pread(void *at) { CHECK_EQ(pread(file_with_text(), at, 100, 0), sizeof text); }

static void by_readv(void *at) {
    struct iovec parts[] = {{at, 5}, {NULL, 0}, {(char *)at + 5, 100}};
    CHECK_EQ(readv(ends[0], parts, 3), sizeof text);
}

static void by_recvmsg(void *at) {
    struct msghdr *header = (struct msghdr *)at + 4;
    *header = (struct msghdr){.msg_iov = &(struct iovec){at, 100}, .msg_iovlen = 1, .msg_flags = -1};
    CHECK_EQ(recvmsg(ends[0], header, 0), sizeof text);
    CHECK_EQ(header->msg_flags, 0);
}

static void by_recvmmsg(void *at) {
    struct mmsghdr *headers = (struct mmsghdr *)at + 4;
    struct iovec part = {at, 100};
    headers[0] = headers[1] = (struct mmsghdr){.msg_hdr = {.msg_iov = &part, .msg_iovlen = 1}};
    CHECK_EQ(recvmmsg(ends[0], headers, 2, MSG_WAITFORONE, NULL), 1);
    CHECK_EQ(headers[0].msg_len, sizeof text);
}

static void by_unbuffered_stdio(void *at) {
    FILE *file = fdopen(file_with_text(), "r");
    setvbuf(file, NULL, _IONBF, 0);
    CHECK_EQ(fread(at, 1, 100, file), sizeof text);
}

static void by_stdio_buffer(void *at) {
    FILE *file = fdopen(file_with_text(), "r");
    setvbuf(file, at, _IOFBF, 256);
    CHECK_EQ(getc(file), text[0]);
}

static void by_own_system_call(void *at) {
    long result = SYS_read;
    __asm__ volatile("syscall" : "+a"(result) : "D"(ends[0]), "S"(at), "d"(100) : "rcx", "r11", "memory");
    CHECK_EQ(result, sizeof text);
}

CASE(reads_are_isolated_writes) {
    const task all[] = {by_read,     by_recv,         by_pread,           by_readv,           by_recvmsg,
                        by_recvmmsg, by_stdio_buffer, by_own_system_call, by_unbuffered_stdio};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) {
        tm_word *at = (tm_word *)shared_pages(2) + PAGE_WORDS - 1;
        connect_ends();
        send_text();
        CHECK(conflicts(at, all[i], at));
        CHECK_EQ(memcmp(at, text, sizeof text), 0);
        CHECK(!conflicts(at + 2, by_pread, at));
    }
}

CASE(a_read_may_block_before_its_page_is_guarded) {
    share(map_pages(1), 1);
    char *at = map_pages(1);
    connect_ends();
    pthread_t reader = spawn(by_recv, at);
    sleep_ms(30);
    share(at, 1);
    send_text();
    join(reader);
    CHECK_EQ(memcmp(at, text, sizeof text), 0);
}

CASE(a_large_read_arrives_whole) {
    enum { PAGES = 700 };
    char *from = map_pages(PAGES), *to = map_pages(PAGES);
    for (size_t i = 0; i < PAGES * PAGE; i++) {
        from[i] = (char)(i % 251);
    }
    int file = file_with_text();
    CHECK_EQ(write(file, from, PAGES * PAGE), PAGES * PAGE);
    share(to + 5 * PAGE, 20 * PAGE);
    CHECK_EQ(pread(file, to, PAGES * PAGE, 0), PAGES * PAGE);
    CHECK_EQ(memcmp(from, to, PAGES * PAGE), 0);
}

static struct {
    struct stat status;
    struct utsname system;
    struct pollfd polled;
    struct epoll_event event;
    struct sockaddr_storage peer;
    socklen_t peer_size;
    fd_set readable;
    int number;
    char path[PAGE];
} out;

static void count_waiting(void *at) { CHECK_EQ(ioctl(ends[0], FIONREAD, at), 0); }

CASE(other_calls_write_their_results) {
    share(&out, sizeof out);
    share(ends, sizeof ends);
    connect_ends();
    send_text();
    CHECK(fstat(file_with_text(), &out.status) == 0 && out.status.st_size == sizeof text);
    CHECK(stat(".", &out.status) == 0 && S_ISDIR(out.status.st_mode));
    CHECK(uname(&out.system) == 0 && strcmp(out.system.sysname, "Linux") == 0);
    CHECK(getcwd(out.path, sizeof out.path) && out.path[0] == '/');
    out.polled = (struct pollfd){ends[0], POLLIN, 0};
    CHECK(poll(&out.polled, 1, -1) == 1 && out.polled.revents == POLLIN);
    int poller = epoll_create1(0);
    epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){EPOLLIN, {.u32 = 42}});
    CHECK(epoll_wait(poller, &out.event, 1, -1) == 1 && out.event.data.u32 == 42);
    FD_SET(ends[0], &out.readable);
    FD_SET(ends[1], &out.readable);
    CHECK(select(ends[1] + 1, &out.readable, NULL, NULL, NULL) == 1);
    CHECK(!FD_ISSET(ends[1], &out.readable));
    tm_word *waiting = shared_pages(1);
    CHECK(conflicts(waiting, count_waiting, waiting) && *waiting == sizeof text);
    out.peer_size = sizeof out.peer;
    CHECK(recvfrom(ends[0], out.path, 99, 0, (struct sockaddr *)&out.peer, &out.peer_size) > 0);
    CHECK(out.peer_size < sizeof out.peer);
    pid_t child = fork();
    if (child == 0) {
        _exit(7);
    }
    CHECK(waitpid(child, &out.number, 0) == child && WEXITSTATUS(out.number) == 7);
}

CASE(libc_fills_its_own_buffers_beside_guarded_data) {
    close(file_with_text());
    char *before = malloc(8);
    DIR *directory = opendir(".");
    share(before, 8);
    share(directory, 2 * PAGE);
    int entries = 0;
    while (readdir(directory)) {
        entries++;
    }
    CHECK_EQ(entries, 3);
}

CASE(a_bad_pointer_is_still_an_error) {
    char *pages = shared_pages(2);
    munmap(pages + PAGE, PAGE);
    CHECK(read(file_with_text(), pages + PAGE, 8) == -1 && errno == EFAULT);
    CHECK(stat(".", (struct stat *)(pages + PAGE)) == -1 && errno == EFAULT);
}

CASE(a_blocked_read_can_be_cancelled) {
    char *at = shared_pages(1);
    connect_ends();
    for (int i = 0; i < 100; i++) {
        void *result;
        pthread_t reader = spawn(by_read, at);
        usleep(5 * i);
        pthread_cancel(reader);
        CHECK(pthread_join(reader, &result) == 0 && result == PTHREAD_CANCELED);
    }
}

static void poll_two(void *entries) { CHECK_EQ(poll(entries, 2, -1), 1); }

CASE(poll_writes_only_its_results) {
    struct pollfd *entries = shared_pages(1);
    connect_ends();
    entries[0] = (struct pollfd){ends[0], POLLIN, 0};
    entries[1] = (struct pollfd){-1, 0, 0};
    pthread_t poller = spawn(poll_two, entries);
    sleep_ms(30);
    entries[1].fd = -2;
    send_text();
    join(poller);
    CHECK(entries[0].revents == POLLIN && entries[1].fd == -2);
}

/* Old programs pass getdtablesize(). Linux stops at the end of the process's table. */
CASE(select_may_be_given_more_than_its_set_holds) {
    char *pages = shared_pages(2);
    fd_set *writable = (fd_set *)(pages + PAGE) - 1;
    munmap(pages + PAGE, PAGE);
    connect_ends();
    FD_SET(ends[0], writable);
    CHECK_EQ(select(1 << 20, NULL, writable, NULL, NULL), 1);
}

CASE(a_socket_error_is_not_lost) {
    int *error = shared_pages(1);
    socklen_t size = sizeof *error;
    CHECK_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    send_text();
    close(ends[0]);
    CHECK_EQ(getsockopt(ends[1], SOL_SOCKET, SO_ERROR, error, &size), 0);
    CHECK_EQ(*error, ECONNRESET);
}

static sigjmp_buf timed_out;

static void time_out(int signal) { siglongjmp(timed_out, signal); }

static void read_until_timed_out(char *at, size_t bytes) {
    if (sigsetjmp(timed_out, 1) == 0) {
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 200}}, NULL);
        FAIL("read returned %zd", read(ends[0], at, bytes));
    }
}

static size_t mapped_pages(void) {
    size_t pages;
    FILE *sizes = fopen("/proc/self/statm", "r");
    CHECK_EQ(fscanf(sizes, "%zu", &pages), 1);
    fclose(sizes);
    return pages;
}

CASE(jumping_out_of_a_read_leaks_nothing) {
    enum { PAGES = 100 };
    char *at = map_pages(PAGES);
    share(at, 1);
    connect_ends();
    signal(SIGALRM, time_out);
    size_t before = mapped_pages();
    for (int i = 0; i < 200; i++) {
        read_until_timed_out(at, PAGES * PAGE);
    }
    CHECK(mapped_pages() < before + 10 * PAGES);
}
