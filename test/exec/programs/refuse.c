/* Runs a command for which the system call CALL fails with ERROR, as it would on an old kernel or in a container. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int unused, char **words)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ, CALL, 0, 1),
		BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | ERROR),
		BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
	};
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ 4, code }))
		return 99;
	return execv(words[1], words + 1);
}
