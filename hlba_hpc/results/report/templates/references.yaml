# The works that the methods paragraph may cite, by their citations in it.
Dickey & Lientz, 1970: >-
  Dickey, J. M., & Lientz, B. P. (1970). The weighted likelihood ratio, sharp hypotheses about chances, the
  order of a Markov chain. The Annals of Mathematical Statistics, 41(1), 214–226.
Hinne et al., 2020: >-
  Hinne, M., Gronau, Q. F., van den Bergh, D., & Wagenmakers, E.-J. (2020). A conceptual introduction to
  Bayesian model averaging. Advances in Methods and Practices in Psychological Science, 3(2), 200–215.
Klugkist et al., 2005: >-
  Klugkist, I., Kato, B., & Hoijtink, H. (2005). Bayesian model selection using encompassing priors.
  Statistica Neerlandica, 59(1), 57–69.
Grosse et al., 2015: >-
  Grosse, R. B., Ghahramani, Z., & Adams, R. P. (2015). Sandwiching the marginal likelihood using
  bidirectional Monte Carlo. arXiv:1511.02543
Gunawan et al., 2020: >-
  Gunawan, D., Hawkins, G. E., Tran, M.-N., Kohn, R., & Brown, S. D. (2020). New estimation approaches for the
  hierarchical Linear Ballistic Accumulator model. Journal of Mathematical Psychology, 96, 102368.
  doi:10.1016/j.jmp.2020.102368
Huang & Wand, 2013: >-
  Huang, A., & Wand, M. P. (2013). Simple marginally noninformative prior distributions for covariance
  matrices. Bayesian Analysis, 8(2), 439–452. doi:10.1214/13-BA815
Meng & Wong, 1996: >-
  Meng, X.-L., & Wong, W. H. (1996). Simulating ratios of normalizing constants via a simple identity: A
  theoretical exploration. Statistica Sinica, 6, 831–860.
Rouder et al., 2012: >-
  Rouder, J. N., Morey, R. D., Speckman, P. L., & Province, J. M. (2012). Default Bayes factors for ANOVA
  designs. Journal of Mathematical Psychology, 56(5), 356–374. doi:10.1016/j.jmp.2012.08.001
Spiegelhalter et al., 2002: >-
  Spiegelhalter, D. J., Best, N. G., Carlin, B. P., & van der Linde, A. (2002). Bayesian measures of model
  complexity and fit. Journal of the Royal Statistical Society: Series B, 64(4), 583–639.
  doi:10.1111/1467-9868.00353
Tran et al., 2020: >-
  Tran, M.-N., Scharth, M., Gunawan, D., Kohn, R., Brown, S. D., & Hawkins, G. E. (2020). Robustly estimating
  the marginal likelihood for cognitive models via importance sampling. Behavior Research Methods.
  doi:10.3758/s13428-020-01348-w
Turner et al., 2013: >-
  Turner, B. M., Sederberg, P. B., Brown, S. D., & Steyvers, M. (2013). A method for efficiently sampling from
  distributions with correlated dimensions. Psychological Methods, 18(3), 368–384. doi:10.1037/a0032222
Vehtari et al., 2017: >-
  Vehtari, A., Gelman, A., & Gabry, J. (2017). Practical Bayesian model evaluation using leave-one-out
  cross-validation and WAIC. Statistics and Computing, 27(5), 1413–1432. doi:10.1007/s11222-016-9696-4
Watanabe, 2010: >-
  Watanabe, S. (2010). Asymptotic equivalence of Bayes cross validation and widely applicable information
  criterion in singular learning theory. Journal of Machine Learning Research, 11, 3571–3594.
